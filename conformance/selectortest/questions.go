package selectortest

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ramkeep/ramkeep/core"
)

const segmentSize = 8 << 20

// present lies after the start of package synctest's clock and before the real
// time, so that the two give all ages different signs.
var present = time.Date(2010, 1, 1, 0, 0, 0, 0, time.UTC)

// question is the arguments of one Select. The functions below return the same
// ones each time, in new memory.
type question struct {
	about      string
	now        time.Time
	candidates []core.SegmentStats
}

func segment(random *rand.Rand) core.SegmentStats {
	used := 4096 * (1 + random.Int64N(segmentSize/4096))
	s := core.SegmentStats{
		Capacity:    segmentSize,
		Used:        used,
		Dead:        random.Int64N(used + 1),
		Created:     present.Add(-time.Duration(random.Int64N(int64(time.Hour)))),
		Reorganized: random.IntN(2) == 0,
	}
	bands, written := 1+random.Int64N(4), s.Created
	for range bands {
		if s.Reorganized {
			written = written.Add(-time.Duration(random.Int64N(int64(time.Hour))))
		}
		s.Ages = append(s.Ages, core.AgeBand{Bytes: used / bands, Written: written})
	}
	slices.Reverse(s.Ages)
	return s
}

func segments(random *rand.Rand, count int) []core.SegmentStats {
	candidates := make([]core.SegmentStats, count)
	for i := range candidates {
		candidates[i] = segment(random)
	}
	return candidates
}

func ordinary() (questions []question) {
	random := rand.New(rand.NewPCG(1, 0))
	for range 25 {
		// The number falls too, which trips a selector that remembers an index.
		for _, count := range []int{64, 1, 7, 2} {
			questions = append(questions, question{"ordinary ones", present, segments(random, count)})
		}
	}
	return questions
}

// extreme returns the questions in which a score tends to be zero, negative,
// infinite or not a number, for all candidates at once.
func extreme() (questions []question) {
	at := func(moment time.Time) func(*core.SegmentStats) {
		return func(s *core.SegmentStats) {
			s.Created = moment
			for i := range s.Ages {
				s.Ages[i].Written = moment
			}
		}
	}
	holding := func(capacity, used int64) func(*core.SegmentStats) {
		return func(s *core.SegmentStats) {
			s.Capacity, s.Used, s.Dead = capacity, used, used/2
			s.Ages = []core.AgeBand{{Bytes: used, Written: s.Created}}
		}
	}
	random := rand.New(rand.NewPCG(2, 0))
	for _, kind := range []struct {
		about  string
		change func(*core.SegmentStats)
	}{
		{"nothing is dead", func(s *core.SegmentStats) { s.Dead = 0 }},
		{"all is dead", func(s *core.SegmentStats) { s.Dead = s.Used }},
		{"all are alike", func(s *core.SegmentStats) { *s = segment(rand.New(rand.NewPCG(3, 0))) }},
		{"all hold survivors", func(s *core.SegmentStats) { s.Reorganized = true }},
		{"none holds survivors", func(s *core.SegmentStats) { s.Reorganized = false }},
		{"each holds one byte", holding(64<<10, 1)},
		{"all are full, and of the largest size", holding(256<<20, 256<<20)},
		{"all have the age 0", at(present)},
		{"the clock was set back, so all ages are negative", at(present.Add(time.Hour))},
		{"all are decades old", at(time.Unix(0, 0).UTC())},
	} {
		for _, count := range []int{1, 2, 1000} {
			candidates := segments(random, count)
			for i := range candidates {
				kind.change(&candidates[i])
			}
			questions = append(questions, question{kind.about, present, candidates})
		}
	}
	return questions
}

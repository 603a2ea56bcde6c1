package selection_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/selection"
)

var (
	now = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

	basic     = selection.Basic()
	timestamp = selection.Timestamp(0)
	lfs       = selection.CostBenefit(selection.LFS)
	ramCloud  = selection.CostBenefit(selection.RAMCloud)
)

func ago(seconds int) time.Time { return now.Add(-time.Duration(seconds) * time.Second) }

func band(bytes int64, seconds int) core.AgeBand {
	return core.AgeBand{Bytes: bytes, Written: ago(seconds)}
}

// fresh is a segment of 100 bytes that was written all at once.
func fresh(used, dead int64, seconds int) core.SegmentStats {
	return core.SegmentStats{Capacity: 100, Used: used, Dead: dead, Created: ago(seconds), Ages: []core.AgeBand{band(used, seconds)}}
}

// survivors is a full segment that reorganization wrote.
func survivors(dead int64, seconds int, bands ...core.AgeBand) core.SegmentStats {
	s := fresh(100, dead, seconds)
	s.Reorganized, s.Ages = true, bands
	return s
}

func requirePrefers(t *testing.T, selector core.SegmentSelector, winner, loser core.SegmentStats) {
	t.Helper()
	require.Equal(t, 0, selector.Select(now, []core.SegmentStats{winner, loser}))
	require.Equal(t, 1, selector.Select(now, []core.SegmentStats{loser, winner, loser}))
}

// requireRatesAs pins a score between those of two fresh, full segments with as
// much dead: one a second older than given, and one a second younger.
func requireRatesAs(t *testing.T, selector core.SegmentSelector, s core.SegmentStats, dead int64, seconds int) {
	t.Helper()
	requirePrefers(t, selector, s, fresh(100, dead, seconds-1))
	requirePrefers(t, selector, fresh(100, dead, seconds+1), s)
}

func TestBasicIsFillTimesTheAgeOfTheSegment(t *testing.T) {
	requireRatesAs(t, basic, fresh(25, 0, 400), 0, 100)
	requireRatesAs(t, basic, survivors(0, 100, band(100, 9000)), 0, 100)
}

func TestTimestampIsFillTimesTheMeanAgePerByte(t *testing.T) {
	requireRatesAs(t, timestamp, fresh(25, 0, 400), 0, 100)
	requireRatesAs(t, timestamp, survivors(0, 5, band(10, 1000), band(90, 100)), 0, 190)
}

func TestThePapersSelectorsDoNotSeeDeadBytes(t *testing.T) {
	for _, selector := range []core.SegmentSelector{basic, timestamp} {
		requireRatesAs(t, selector, fresh(100, 100, 50), 0, 50)
	}
}

func TestColdSurvivorsStartAgainAtAgeZero(t *testing.T) {
	selector := selection.Timestamp(500 * time.Second)
	requireRatesAs(t, selector, survivors(0, 0, band(50, 500), band(50, 100)), 0, 50)
	requireRatesAs(t, selector, survivors(0, 30, band(50, 530), band(50, 130)), 0, 80)
}

func TestOnlyDataThatSurvivedAtAnOldAgeIsCold(t *testing.T) {
	selector := selection.Timestamp(500 * time.Second)
	requireRatesAs(t, selector, survivors(0, 1000, band(100, 1499)), 0, 1499)

	neverReorganized := survivors(0, 10, band(100, 2000))
	neverReorganized.Reorganized = false
	requireRatesAs(t, selector, neverReorganized, 0, 2000)
}

func TestLFSWeighsTheYoungestDataAgainstReadingAndWriting(t *testing.T) {
	requireRatesAs(t, lfs, fresh(100, 50, 300), 100, 100)
	requireRatesAs(t, lfs, fresh(40, 20, 300), 100, 100)
	requireRatesAs(t, lfs, survivors(50, 5, band(99, 9000), band(1, 100)), 50, 100)
}

func TestRAMCloudWeighsTheMeanAgeAgainstWriting(t *testing.T) {
	requireRatesAs(t, ramCloud, fresh(100, 80, 100), 50, 400)
	requireRatesAs(t, ramCloud, survivors(50, 5, band(10, 1000), band(90, 100)), 50, 190)
}

func TestRAMCloudTakesWhollyDeadSegmentsFirstAndOfThoseTheFullest(t *testing.T) {
	requirePrefers(t, ramCloud, fresh(10, 10, 0), fresh(100, 99, 1e9))
	requirePrefers(t, ramCloud, fresh(20, 20, 0), fresh(10, 10, 100))
}

func TestCostBenefitTakesASegmentWithNothingDeadLast(t *testing.T) {
	for _, selector := range []core.SegmentSelector{lfs, ramCloud} {
		requirePrefers(t, selector, fresh(100, 1, -5), fresh(100, 0, 1e9))
	}
}

func TestCostBenefitRefusesAnUnknownFormula(t *testing.T) {
	require.Panics(t, func() { selection.CostBenefit(selection.RAMCloud + 1) })
}

func TestOtherFactorDecidesIfTheClockIsFrozenOrSetBack(t *testing.T) {
	for _, ages := range [][2]int{{0, 0}, {-100, -100}, {-100, -1}, {-1, -100}} {
		for _, selector := range []core.SegmentSelector{basic, timestamp} {
			requirePrefers(t, selector, fresh(90, 0, ages[0]), fresh(80, 0, ages[1]))
		}
		for _, selector := range []core.SegmentSelector{lfs, ramCloud} {
			requirePrefers(t, selector, fresh(50, 40, ages[0]), fresh(100, 70, ages[1]))
		}
	}
}

func randomPicks(seed uint64) []int {
	selector, candidates := selection.Random(seed), []core.SegmentStats{fresh(1, 0, 0), fresh(50, 0, 9), fresh(100, 100, 99)}
	picks := make([]int, 3000)
	for i := range picks {
		picks[i] = selector.Select(now, candidates)
	}
	return picks
}

func TestRandomPicksEveryCandidateAsOften(t *testing.T) {
	counts := make([]int, 3)
	for _, pick := range randomPicks(1) {
		counts[pick]++
	}
	require.InDeltaSlice(t, []int{1000, 1000, 1000}, counts, 100)
}

func TestRandomFollowsItsSeed(t *testing.T) {
	require.Equal(t, randomPicks(1), randomPicks(1))
	require.NotEqual(t, randomPicks(1), randomPicks(2))
}

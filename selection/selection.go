// Package selection has ramkeep's implementations of [core.SegmentSelector].
//
// [Basic] and [Timestamp] are the paper's, and know only how full and how old a
// segment is. [CostBenefit] also uses the estimate of its dead bytes. [Random] is
// the baseline to measure them against.
//
// All but Random multiply an age by a second factor. If the clock stands still or
// was set back, so that no age is above zero, that factor decides alone.
package selection

import (
	"time"

	"github.com/ramkeep/ramkeep/core"
)

// highest returns the index of the candidate with the highest score. Of equals
// it takes the fullest, which has the most to free, and then the first.
func highest(candidates []core.SegmentStats, score func(core.SegmentStats) float64) int {
	best, bestScore := 0, score(candidates[0])
	for i := 1; i < len(candidates); i++ {
		if s := score(candidates[i]); s > bestScore || s == bestScore && candidates[i].Used > candidates[best].Used {
			best, bestScore = i, s
		}
	}
	return best
}

func fill(s core.SegmentStats) float64 { return float64(s.Used) / float64(s.Capacity) }

// age is in seconds, and always above 0, so that it neither erases nor inverts
// the factor beside it.
func age(now, since time.Time) float64 { return max(now.Sub(since), time.Nanosecond).Seconds() }

// meanAge is the mean age of a segment's bytes. Survivors that had reached a
// positive hotToCold when they were reorganized age from then on.
func meanAge(now time.Time, s core.SegmentStats, hotToCold time.Duration) float64 {
	var byteSeconds, bytes float64
	for _, band := range s.Ages {
		since := band.Written
		if s.Reorganized && hotToCold > 0 && s.Created.Sub(since) >= hotToCold {
			since = s.Created
		}
		byteSeconds += float64(band.Bytes) * age(now, since)
		bytes += float64(band.Bytes)
	}
	return byteSeconds / bytes
}

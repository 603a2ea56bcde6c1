package selection

import (
	"time"

	"github.com/ramkeep/ramkeep/core"
)

// Basic returns the paper's basic approach: it picks the segment with the highest
// product of its fill and the time since it was first written.
func Basic() core.SegmentSelector { return basic{} }

type basic struct{}

func (basic) Select(now time.Time, candidates []core.SegmentStats) int {
	return highest(candidates, func(s core.SegmentStats) float64 { return fill(s) * age(now, s.Created) })
}

package selection

import (
	"fmt"
	"math"
	"time"

	"github.com/ramkeep/ramkeep/core"
)

// Formula weighs what reorganizing a segment frees against what it costs. In
// each, u is the share of the segment's used bytes that is live.
type Formula int

const (
	// LFS is Rosenblum and Ousterhout's (1-u) * age / (1+u), with the age of the
	// youngest data. It charges for reading the segment and writing the survivors.
	LFS Formula = iota
	// RAMCloud is (1-u) * age / u, with the mean age. It charges only for writing,
	// so a segment with nothing live goes first, however young.
	RAMCloud
)

// CostBenefit returns a selector that picks the segment that the formula rates
// highest. It panics unless the formula is [LFS] or [RAMCloud].
func CostBenefit(formula Formula) core.SegmentSelector {
	switch formula {
	case LFS:
		return lfs{}
	case RAMCloud:
		return ramCloud{}
	default:
		panic(fmt.Sprintf("selection: unknown formula %d: want LFS or RAMCloud", formula))
	}
}

type lfs struct{}

func (lfs) Select(now time.Time, candidates []core.SegmentStats) int {
	return highest(candidates, func(s core.SegmentStats) float64 {
		u, youngest := live(s), s.Ages[len(s.Ages)-1]
		return (1 - u) * age(now, youngest.Written) / (1 + u)
	})
}

type ramCloud struct{}

func (ramCloud) Select(now time.Time, candidates []core.SegmentStats) int {
	return highest(candidates, func(s core.SegmentStats) float64 {
		u := live(s)
		if u == 0 {
			return math.Inf(1)
		}
		return (1 - u) * meanAge(now, s, 0) / u
	})
}

func live(s core.SegmentStats) float64 { return float64(s.Used-s.Dead) / float64(s.Used) }

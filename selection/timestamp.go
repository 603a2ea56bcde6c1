package selection

import (
	"time"

	"github.com/ramkeep/ramkeep/core"
)

// Timestamp returns the paper's advanced approach: it picks the segment with the
// highest product of its fill and the mean age of its bytes.
//
// Data that survives a reorganization at an age of hotToCold or more is cold, and
// unlikely to die soon. It enters its new segment with age 0, or its age alone
// would have it rewritten over and over. It then ages with the segment, which so
// gets another turn in the end. With a hotToCold of 0 or less, nothing is cold.
func Timestamp(hotToCold time.Duration) core.SegmentSelector { return timestamp{hotToCold} }

type timestamp struct{ hotToCold time.Duration }

func (t timestamp) Select(now time.Time, candidates []core.SegmentStats) int {
	return highest(candidates, func(s core.SegmentStats) float64 { return fill(s) * meanAge(now, s, t.hotToCold) })
}

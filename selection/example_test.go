package selection_test

import (
	"fmt"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/selection"
)

// A log takes its selector in chunklog.Options.Selector. Here two are asked directly.
func Example() {
	now := time.Now()
	full := func(age time.Duration, dead int64) core.SegmentStats {
		written := now.Add(-age)
		return core.SegmentStats{
			Capacity: 8 << 20, Used: 8 << 20, Dead: dead, Created: written,
			Ages: []core.AgeBand{{Bytes: 8 << 20, Written: written}},
		}
	}
	names := []string{"old and live", "young and mostly dead"}
	candidates := []core.SegmentStats{full(time.Hour, 0), full(time.Minute, 7<<20)}

	fmt.Println("basic:", names[selection.Basic().Select(now, candidates)])
	fmt.Println("costbenefit:", names[selection.CostBenefit(selection.LFS).Select(now, candidates)])
	// Output:
	// basic: old and live
	// costbenefit: young and mostly dead
}

package selectortest_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/ramkeep/ramkeep/conformance/selectortest"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/selection"
)

// The whole test of a selector.
func ExampleRun() {
	_ = func(t *testing.T) { // func TestConformance(t *testing.T)
		selectortest.Run(t, func(*testing.T) core.SegmentSelector { return selection.Random(1) })
	}
}

type oldest struct{}

func (oldest) Select(_ time.Time, candidates []core.SegmentStats) (pick int) {
	for i, c := range candidates {
		if c.Created.Before(candidates[pick].Created) {
			pick = i
		}
	}
	return pick
}

// A whole selector, and a question like those that the suite asks.
func Example() {
	now := time.Now()
	fmt.Println(oldest{}.Select(now, []core.SegmentStats{{Created: now}, {Created: now.Add(-time.Hour)}}))
	// Output: 1
}

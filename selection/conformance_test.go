package selection_test

import (
	"testing"
	"time"

	"github.com/ramkeep/ramkeep/conformance/selectortest"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/selection"
)

func TestConformance(t *testing.T) {
	for name, newSelector := range map[string]func() core.SegmentSelector{
		"Basic":                  selection.Basic,
		"Timestamp":              func() core.SegmentSelector { return selection.Timestamp(0) },
		"TimestampWithThreshold": func() core.SegmentSelector { return selection.Timestamp(time.Minute) },
		"Random":                 func() core.SegmentSelector { return selection.Random(1) },
		"LFS":                    func() core.SegmentSelector { return selection.CostBenefit(selection.LFS) },
		"RAMCloud":               func() core.SegmentSelector { return selection.CostBenefit(selection.RAMCloud) },
	} {
		t.Run(name, func(t *testing.T) {
			selectortest.Run(t, func(*testing.T) core.SegmentSelector { return newSelector() })
		})
	}
}

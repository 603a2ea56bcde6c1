package selectortest_test

import (
	"testing"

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

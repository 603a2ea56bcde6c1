package placertest_test

import (
	"testing"

	"github.com/ramkeep/ramkeep/conformance/placertest"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/placement"
)

// The whole test of a ReplicaPlacer.
func ExampleRun() {
	_ = func(t *testing.T) { // func TestConformance(t *testing.T)
		placertest.Run(t, func(*testing.T) core.ReplicaPlacer { return placement.Random(placement.Options{Seed: 7}) })
	}
}

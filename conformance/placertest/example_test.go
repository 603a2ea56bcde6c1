package placertest_test

import (
	"fmt"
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

// A question like those that the suite asks: with too few members, a zone gets all but its owner.
func Example() {
	members := core.Membership{Founders: []core.Member{{Node: 1}, {Node: 2}}}
	fmt.Println(placement.Random(placement.Options{}).Plan(members, 3).Place(core.NewZoneID(1, 1), 1))
	// Output: [2]
}

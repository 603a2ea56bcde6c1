package placement_test

import (
	"testing"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/placement"
)

// A cluster of 1,000 that grew node by node, and in which each has restarted.
func BenchmarkThousandNodes(b *testing.B) {
	members := grown(1000, 20)
	for _, member := range members.Live() {
		members = join(fail(members, member.Node), member.Rack, member.Node)
	}
	for name, placer := range placers(placement.Options{DistinctRacks: true}) {
		b.Run(name+"/plan", func(b *testing.B) {
			for b.Loop() {
				placer.Plan(members, 3)
			}
		})
		b.Run(name+"/place", func(b *testing.B) {
			plan := placer.Plan(members, 3)
			for b.Loop() {
				for owner := range core.NodeID(1000) {
					for number := range uint32(256) {
						plan.Place(core.NewZoneID(owner+1, number), owner+1)
					}
				}
			}
		})
	}
}

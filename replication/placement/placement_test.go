package placement_test

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/ramkeep/ramkeep/conformance/placertest"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/placement"
)

func TestConformance(t *testing.T) {
	for with, options := range map[string]placement.Options{
		"plain":          {},
		"disjunct":       {DisjunctFirstBackups: true},
		"racks":          {DistinctRacks: true},
		"disjunct,racks": {DisjunctFirstBackups: true, DistinctRacks: true},
	} {
		for name := range placers(options) {
			t.Run(name+","+with, func(t *testing.T) {
				t.Parallel()
				placertest.Run(t, func(*testing.T) core.ReplicaPlacer { return placers(options)[name] })
			})
		}
	}
}

// A failure here means that nodes of this build and of the last would disagree.
func TestAnswersAreTheSameInEveryBuild(t *testing.T) {
	members := join(fail(join(founded(20, 4), "new", 21, 22, 23, 24), 3, 22, 8), "2", 3)
	sums := map[string]uint32{}
	for _, options := range []placement.Options{{Seed: 1}, {Seed: 2, DisjunctFirstBackups: true, DistinctRacks: true}} {
		for name, placer := range placers(options) {
			plan := placer.Plan(members, 3)
			for number := range uint32(100) {
				zone := core.NewZoneID(5, number)
				backups := plan.Place(zone, 5)
				next, _ := plan.Replace(zone, 5, backups, backups[1])
				sums[name] = crc32.Update(sums[name], crc32.IEEETable, fmt.Append(nil, backups, next))
			}
		}
	}
	require.Equal(t, map[string]uint32{
		"random": 0x093812d0, "copyset": 0xa7b43e13, "copyset,wide": 0x779c6f75, "copyset,immediate": 0xb00d8264,
	}, sums)
}

func TestSeedChangesTheAnswers(t *testing.T) {
	for name, placer := range placers(placement.Options{Seed: 1}) {
		other := placers(placement.Options{Seed: 2})[name]
		require.NotEqual(t, copysets(placer, founded(60, 0), 1), copysets(other, founded(60, 0), 1), name)
	}
}

func TestBackupsAreSpreadEvenly(t *testing.T) {
	const nodes, zones = 90, 200
	for name, placer := range placers(placement.Options{}) {
		plan := placer.Plan(founded(nodes, 0), 3)
		load := map[core.NodeID]int{}
		for owner := core.NodeID(1); owner <= nodes; owner++ {
			for number := range uint32(zones) {
				for _, node := range plan.Place(core.NewZoneID(owner, number), owner) {
					load[node]++
				}
			}
		}
		require.Len(t, load, nodes, name)
		for node, got := range load {
			require.InEpsilon(t, 3*zones, got, 0.3, "%s: node %d", name, node)
		}
	}
}

// history draws a cluster in which racks may be missing, few or uneven.
func history(t *rapid.T) core.Membership {
	racks := rapid.SampledFrom([]string{"a", "b", "c", "", "d"}[:rapid.IntRange(1, 5).Draw(t, "racks")])
	members := founded(rapid.IntRange(0, 12).Draw(t, "founders"), 0)
	for i := range members.Founders {
		members.Founders[i].Rack = racks.Draw(t, "rack")
	}
	for range rapid.IntRange(0, 40).Draw(t, "events") {
		if node := core.NodeID(rapid.IntRange(1, 20).Draw(t, "node")); rapid.IntRange(0, 2).Draw(t, "kind") == 0 {
			members = fail(members, node)
		} else {
			members = join(members, racks.Draw(t, "rack"), node)
		}
	}
	return members
}

func TestDisjunctFirstBackupsVisitAllNodesBeforeRepeatingOne(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		members := history(t)
		owner := core.NodeID(rapid.IntRange(1, 20).Draw(t, "owner"))
		start := rapid.Uint32Range(0, 1000).Draw(t, "start")
		var others []core.NodeID
		for _, member := range members.Live() {
			if member.Node != owner {
				others = append(others, member.Node)
			}
		}
		for name, placer := range placers(placement.Options{DisjunctFirstBackups: true, DistinctRacks: rapid.Bool().Draw(t, "distinct")}) {
			plan := placer.Plan(members, 3)
			var firsts []core.NodeID
			for i := range uint32(len(others)) {
				firsts = append(firsts, plan.Place(core.NewZoneID(owner, start+i), owner)[0])
			}
			require.ElementsMatch(t, others, firsts, name)
		}
	})
}

// rackCount returns how many racks the live ones among nodes are in.
func rackCount(live map[core.NodeID]string, nodes []core.NodeID) int {
	racks := map[string]bool{}
	for _, node := range nodes {
		if rack, ok := live[node]; ok {
			racks[cmp.Or(rack, fmt.Sprint(node))] = true
		}
	}
	return len(racks)
}

func TestBackupsAndReplacementsAreInAsManyRacksAsPossible(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		members := history(t)
		owner := core.NodeID(rapid.IntRange(1, 20).Draw(t, "owner"))
		replicas := rapid.IntRange(1, 4).Draw(t, "replicas")
		live := map[core.NodeID]string{}
		for _, member := range members.Live() {
			live[member.Node] = member.Rack
		}
		delete(live, owner)

		for name, placer := range placers(placement.Options{DistinctRacks: true, DisjunctFirstBackups: rapid.Bool().Draw(t, "disjunct")}) {
			plan := placer.Plan(members, replicas)
			for number := range uint32(min(len(live), 6)) {
				zone := core.NewZoneID(owner, number)
				backups := plan.Place(zone, owner)
				all := slices.Collect(maps.Keys(live))
				require.Equal(t, min(replicas, rackCount(live, all)), rackCount(live, backups), "%s: %v", name, backups)

				failed, survivors := backups[0], backups[1:]
				all = slices.DeleteFunc(all, func(node core.NodeID) bool { return node == failed })
				if next, ok := placer.Plan(fail(members, failed), replicas).Replace(zone, owner, backups, failed); ok {
					want := min(rackCount(live, survivors)+1, rackCount(live, all))
					assert.Equal(t, want, rackCount(live, append(survivors, next)), "%s: %d replaces the first of %v", name, next, backups)
				}
			}
		}
	})
}

func TestRandomUsesEverySetOfNodes(t *testing.T) {
	const tenChooseThree = 120
	require.Len(t, copysets(placement.Random(placement.Options{}), founded(11, 0), 1), tenChooseThree)
}

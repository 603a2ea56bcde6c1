package placement_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/placement"
)

func copyset(width int, joins placement.Joins) core.ReplicaPlacer {
	return placement.Copyset(placement.CopysetOptions{
		Options: placement.Options{DistinctRacks: true}, ScatterWidth: width, Joins: joins,
	})
}

func TestEachPermutationCutsTheFoundersIntoCopysets(t *testing.T) {
	for _, test := range []struct{ nodes, width, want int }{
		{3, 2, 1}, {4, 2, 2}, {6, 2, 2}, {6, 4, 4},
		{99, 0, 33}, {99, 1, 33}, {99, 2, 33}, {99, 3, 66}, {99, 4, 66}, {99, 10, 165},
		{100, 2, 34}, {101, 10, 170},
	} {
		sets := copysets(copyset(test.width, placement.Batched), founded(test.nodes, 0), outsider)
		require.Len(t, sets, test.want, "%+v", test)
		require.Len(t, partners(sets), test.nodes, "%+v: every node is in a copyset", test)
	}
}

func TestNodesReachTheScatterWidthWhetherTheyFoundOrJoin(t *testing.T) {
	const nodes, width = 150, 10
	for name, members := range map[string]core.Membership{
		"founded": founded(nodes, 0), "founded in racks": founded(nodes, 10),
		"grown": grown(nodes, 0), "grown in racks": grown(nodes, 10),
	} {
		sets := copysets(copyset(width, placement.Batched), members, outsider)
		require.InEpsilon(t, nodes/3*width/2, len(sets), 0.1, name)
		reached := 0
		for _, others := range partners(sets) {
			if len(others) >= width {
				reached++
			}
		}
		require.Greater(t, reached, nodes*8/10, name)
	}
}

func TestOwnersUseOnlyCopysetsThatTheyAreNotIn(t *testing.T) {
	placer, members := copyset(2, placement.Batched), founded(12, 0)
	all := copysets(placer, members, outsider)
	for owner := core.NodeID(1); owner <= 12; owner++ {
		want := slices.DeleteFunc(slices.Clone(all), func(set trio) bool { return slices.Contains(set[:], owner) })
		require.Equal(t, want, copysets(placer, members, owner))
	}
}

func TestBatchedJoinsMakeACopysetOfEveryThree(t *testing.T) {
	placer, members := copyset(2, placement.Batched), founded(30, 0)
	before := copysets(placer, members, outsider)
	require.Equal(t, before, copysets(placer, join(members, "", 31, 32), outsider))
	require.Equal(t, append(before, trio{31, 32, 33}), copysets(placer, join(members, "", 31, 32, 33), outsider))
}

func TestBatchedJoinsInOneRackDoNotWaitForEver(t *testing.T) {
	members := join(founded(30, 3), "new", 31, 32, 33, 34, 35, 36)
	inUse := partners(copysets(copyset(2, placement.Batched), members, outsider))
	require.Len(t, inUse, 36-2)
}

func TestImmediateJoinAddsACopysetForEachPermutation(t *testing.T) {
	placer, members := copyset(6, placement.Immediate), founded(30, 0)
	before := copysets(placer, members, outsider)
	after := copysets(placer, join(members, "", 31), outsider)
	require.Len(t, after, len(before)+3)
	require.Equal(t, before, slices.DeleteFunc(after, func(set trio) bool { return set[2] == 31 }))
}

func TestImmediateJoinsDoNotOverloadTheOldestNodes(t *testing.T) {
	// The mean is three copysets, and so six partners.
	for node, others := range partners(copysets(copyset(2, placement.Immediate), grown(300, 0), outsider)) {
		require.LessOrEqual(t, len(others), 14, "node %d", node)
	}
}

func TestZonesFollowTheirCopysetThroughFailures(t *testing.T) {
	for _, atOnce := range []int{1, 2, 3} {
		placer, members := copyset(4, placement.Batched), founded(60, 6)
		atFirst := len(copysets(placer, members, outsider))
		zones := map[core.ZoneID][]core.NodeID{}
		plan := placer.Plan(members, 3)
		for number := range uint32(2000) {
			zone := core.NewZoneID(outsider, number)
			zones[zone] = plan.Place(zone, outsider)
		}
		for round := range uint32(4) {
			failed := slices.Clone(zones[core.NewZoneID(outsider, round)][:atOnce])
			members = fail(members, failed...)
			plan = placer.Plan(members, 3)
			current := copysets(placer, members, outsider)
			require.LessOrEqual(t, len(current), atFirst)
			inUse := map[trio]bool{}
			for zone, backups := range zones {
				for i, node := range backups {
					if slices.Contains(failed, node) {
						next, ok := plan.Replace(zone, outsider, backups, node)
						require.True(t, ok)
						backups[i] = next
					}
				}
				inUse[trioOf(backups)] = true
			}
			require.LessOrEqual(t, len(inUse), atFirst, "%d at once, round %d", atOnce, round)
			if round == 0 { // later, a copyset may lose its last host but keep its zones
				for set := range inUse {
					require.Contains(t, current, set)
				}
			}
		}
	}
}

func TestFailureChangesOnlyThatNodesPlaces(t *testing.T) {
	placer, members := copyset(6, placement.Batched), founded(60, 3)
	after := copysets(placer, fail(members, 7), outsider)
	for _, set := range copysets(placer, members, outsider) {
		survivors := slices.DeleteFunc(set[:], func(node core.NodeID) bool { return node == 7 })
		require.True(t, slices.ContainsFunc(after, func(now trio) bool {
			return !slices.ContainsFunc(survivors, func(node core.NodeID) bool { return !slices.Contains(now[:], node) })
		}), "no copyset has %v any more", survivors)
	}
}

func TestRollingRestartLeavesTheCopysetsAsTheyWere(t *testing.T) {
	for _, joins := range []placement.Joins{placement.Batched, placement.Immediate} {
		placer, members := copyset(4, joins), founded(30, 0)
		before := copysets(placer, members, outsider)
		for node := core.NodeID(1); node < 30; node += 2 {
			members = join(fail(members, node, node+1), "", node, node+1, node)
		}
		require.Equal(t, before, copysets(placer, members, outsider))
	}
}

func TestTurnoverDoesNotPileUpCopysets(t *testing.T) {
	members := founded(30, 0)
	for node := core.NodeID(1); node <= 300; node++ {
		members = fail(join(members, "", node+30), node)
	}
	require.Len(t, copysets(copyset(2, placement.Batched), members, outsider), 10)
}

package loss

import (
	"context"
	"fmt"
	"math/bits"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/placement"
)

// enumerate tries every failure of a small cluster, with sets as bit masks.
func enumerate(placer core.ReplicaPlacer, spec Spec) (copysets int, probability float64) {
	plan := placer.Plan(spec.membership(), spec.Replicas)
	masks := map[uint]bool{}
	for owner := core.NodeID(1); int(owner) <= spec.Nodes; owner++ {
		for number := range uint32(spec.ZonesPerNode) {
			var mask uint
			for _, node := range plan.Place(core.NewZoneID(owner, number), owner) {
				mask |= 1 << (node - 1)
			}
			masks[mask] = true
		}
	}
	var failures, losses float64
	for failed := range uint(1) << spec.Nodes {
		if bits.OnesCount(failed) != spec.Failures() {
			continue
		}
		failures++
		for mask := range masks {
			if failed&mask == mask {
				losses++
				break
			}
		}
	}
	return len(masks), losses / failures
}

func TestEstimateAgreesWithEnumeration(t *testing.T) {
	random := placement.Random(placement.Options{DistinctRacks: true})
	copyset := placement.Copyset(placement.CopysetOptions{ScatterWidth: 4})
	for _, test := range []struct {
		placer                                  core.ReplicaPlacer
		nodes, racks, replicas, zones, failures int
	}{
		{copyset, 9, 0, 3, 500, 3},  // no failure loses two sets
		{copyset, 16, 0, 3, 50, 6},  // rare, and some lose several
		{copyset, 16, 0, 3, 50, 8},  // common
		{copyset, 14, 0, 5, 50, 8},  // larger sets
		{copyset, 12, 0, 3, 50, 2},  // too few fail
		{copyset, 12, 0, 3, 50, 12}, // all fail
		{copyset, 2, 0, 3, 1, 1},    // too few nodes for the replicas
		{random, 15, 0, 1, 1, 1},
		{random, 15, 0, 2, 1, 5},
		{random, 15, 0, 3, 4, 4},
		{random, 15, 3, 3, 300, 4},
	} {
		spec := Spec{
			Nodes: test.nodes, Founders: test.nodes, Racks: test.racks, Replicas: test.replicas,
			ZonesPerNode: test.zones, Fail: float64(test.failures) / float64(test.nodes),
		}
		t.Run(fmt.Sprintf("%+v", spec), func(t *testing.T) {
			t.Parallel()
			got, err := Simulate(t.Context(), test.placer, spec, new(Progress))
			require.NoError(t, err)
			copysets, probability := enumerate(test.placer, spec)
			require.Equal(t, copysets, got.Copysets)
			require.InDelta(t, probability, got.Probability, 4*got.StandardError+1e-12)
			require.LessOrEqual(t, got.StandardError, probability/200)
		})
	}
}

// fixed puts all zones on the same nodes.
type fixed []core.NodeID

func (f fixed) Plan(core.Membership, int) core.Placement { return f }

func (f fixed) Place(core.ZoneID, core.NodeID) []core.NodeID { return f }

func (fixed) Replace(core.ZoneID, core.NodeID, []core.NodeID, core.NodeID) (core.NodeID, bool) {
	return 0, false
}

func TestPlacerThatBreaksItsContractIsReported(t *testing.T) {
	for _, backups := range []fixed{{}, {2}, {2, 3, 4}, {2, 2}, {1, 2}, {0, 2}, {2, 6}} {
		_, err := Simulate(t.Context(), backups, Spec{Nodes: 5, Replicas: 2, ZonesPerNode: 1}, new(Progress))
		require.ErrorContains(t, err, fmt.Sprintf("zone of node 1 on %v: want 2 different nodes", backups))
	}
}

func TestSimulationStopsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	var progress Progress
	_, err := Simulate(ctx, placement.Random(placement.Options{}), Spec{Nodes: 100, Replicas: 3, ZonesPerNode: 10}, &progress)
	require.ErrorIs(t, err, context.Canceled)
	require.Equal(t, "placing zones: 10 of 1000", progress.String())
}

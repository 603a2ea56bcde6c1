package placement_test

import (
	"slices"
	"strconv"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/placement"
)

// placers returns every kind of placer with the given options, by name.
func placers(options placement.Options) map[string]core.ReplicaPlacer {
	return map[string]core.ReplicaPlacer{
		"random":            placement.Random(options),
		"copyset":           placement.Copyset(placement.CopysetOptions{Options: options, ScatterWidth: 2}),
		"copyset,wide":      placement.Copyset(placement.CopysetOptions{Options: options, ScatterWidth: 7}),
		"copyset,immediate": placement.Copyset(placement.CopysetOptions{Options: options, ScatterWidth: 4, Joins: placement.Immediate}),
	}
}

// founded returns a cluster of nodes 1 to n, dealt into racks if there are any.
func founded(n, racks int) core.Membership {
	members := core.Membership{Founders: make([]core.Member, n)}
	for i := range n {
		members.Founders[i].Node = core.NodeID(i + 1)
		if racks > 0 {
			members.Founders[i].Rack = strconv.Itoa(i % racks)
		}
	}
	return members
}

// grown returns the same cluster, with its nodes joining one by one.
func grown(n, racks int) core.Membership {
	var members core.Membership
	for _, member := range founded(n, racks).Founders {
		members.Events = append(members.Events, core.MemberEvent{Member: member})
	}
	return members
}

func join(members core.Membership, rack string, nodes ...core.NodeID) core.Membership {
	for _, node := range nodes {
		members.Events = append(slices.Clip(members.Events), core.MemberEvent{Member: core.Member{Node: node, Rack: rack}})
	}
	return members
}

func fail(members core.Membership, nodes ...core.NodeID) core.Membership {
	for _, node := range nodes {
		members.Events = append(slices.Clip(members.Events), core.MemberEvent{Member: core.Member{Node: node}, Failed: true})
	}
	return members
}

// outsider is a master that is no backup server, and so can use every copyset.
const outsider core.NodeID = 9999

// trio is three backups, in ascending order.
type trio [3]core.NodeID

func trioOf(backups []core.NodeID) trio { return trio(slices.Sorted(slices.Values(backups))) }

// copysets returns the sets that an owner's zones end up on, with three replicas.
func copysets(placer core.ReplicaPlacer, members core.Membership, owner core.NodeID) []trio {
	plan := placer.Plan(members, 3)
	var sets []trio
	for number := range uint32(5000) {
		sets = append(sets, trioOf(plan.Place(core.NewZoneID(owner, number), owner)))
	}
	slices.SortFunc(sets, func(a, b trio) int { return slices.Compare(a[:], b[:]) })
	return slices.Compact(sets)
}

// partners returns, by node, the others that it shares a set with.
func partners(sets []trio) map[core.NodeID][]core.NodeID {
	all := map[core.NodeID][]core.NodeID{}
	for _, set := range sets {
		for _, node := range set {
			for _, other := range set {
				if other != node && !slices.Contains(all[node], other) {
					all[node] = append(all[node], other)
				}
			}
		}
	}
	return all
}

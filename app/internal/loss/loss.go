// Package loss works out how likely a cluster is to lose a zone when some of its
// nodes fail at once. It has a real placer place every zone, and then draws
// failures against the sets of backups that came out.
package loss

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/ramkeep/ramkeep/core"
)

// The limits of a Spec.
const (
	MaxNodes        = math.MaxUint16
	MaxZonesPerNode = 1_000_000
)

// Spec is a cluster, in which every node is a master and a backup server, and
// what befalls it.
type Spec struct {
	// Nodes is at least 2.
	Nodes int
	// Founders is how many of the nodes start the cluster. The others join one
	// by one, before the zones are placed.
	Founders int
	// Racks is the number of racks that the nodes are dealt into, or 0 for none.
	Racks        int
	Replicas     int
	ZonesPerNode int
	// Fail is the share of the nodes that fail, from 0 to 1.
	Fail float64
}

// Failures returns how many nodes fail.
func (s Spec) Failures() int { return int(math.Round(s.Fail * float64(s.Nodes))) }

// Backups returns how many backups each zone gets.
func (s Spec) Backups() int { return min(s.Replicas, s.Nodes-1) }

func (s Spec) zones() int64 { return int64(s.Nodes) * int64(s.ZonesPerNode) }

// membership numbers the nodes from 1.
func (s Spec) membership() core.Membership {
	var members core.Membership
	for i := range s.Nodes {
		member := core.Member{Node: core.NodeID(i + 1)}
		if s.Racks > 0 {
			member.Rack = "rack-" + strconv.Itoa(i%s.Racks)
		}
		if i < s.Founders {
			members.Founders = append(members.Founders, member)
		} else {
			members.Events = append(members.Events, core.MemberEvent{Member: member})
		}
	}
	return members
}

// Result is the outcome of Simulate.
type Result struct {
	// Copysets is the number of different sets of nodes that back up a zone.
	Copysets int `json:"copysets"`
	// Probability is the chance that all nodes of at least one such set fail.
	Probability float64 `json:"loss_probability"`
	// Trials is the number of failures that were drawn, or 0 if none were needed.
	Trials int `json:"-"`
	// StandardError is that of Probability, as the trials estimate it.
	StandardError float64 `json:"-"`
}

// Progress is how far Simulate has come. It may be read meanwhile.
type Progress struct {
	zones, placed, trials atomic.Int64
}

func (p *Progress) String() string {
	if trials := p.trials.Load(); trials > 0 {
		return fmt.Sprintf("drawing failures: %d trials", trials)
	}
	return fmt.Sprintf("placing zones: %d of %d", p.placed.Load(), p.zones.Load())
}

// Simulate places all zones of the cluster and estimates the probability of a
// loss. The same placer and spec give the same result.
func Simulate(ctx context.Context, placer core.ReplicaPlacer, spec Spec, progress *Progress) (Result, error) {
	progress.zones.Store(spec.zones())
	sets, err := place(ctx, placer, spec, progress)
	if err != nil {
		return Result{}, err
	}
	return estimate(ctx, sets, spec.Failures(), progress)
}

func place(ctx context.Context, placer core.ReplicaPlacer, spec Spec, progress *Progress) (*sets, error) {
	placement := placer.Plan(spec.membership(), spec.Replicas)
	all := newSets(spec.Nodes, spec.Backups())
	var sorted []core.NodeID
	for i := range spec.Nodes {
		owner := core.NodeID(i + 1)
		for number := range uint32(spec.ZonesPerNode) {
			backups := placement.Place(core.NewZoneID(owner, number), owner)
			sorted = append(sorted[:0], backups...)
			slices.Sort(sorted)
			if !spec.valid(sorted, owner) {
				return nil, fmt.Errorf("the placer put a zone of node %d on %v: want %d different nodes from 1 to %d, "+
					"and not the owner; test the placer with conformance/placertest", owner, backups, spec.Backups(), spec.Nodes)
			}
			all.add(sorted)
		}
		progress.placed.Add(int64(spec.ZonesPerNode))
		if all.bytes > maxBytes {
			return nil, fmt.Errorf("the copysets of the first %d nodes fill %d MiB of RAM: simulate fewer nodes or zones",
				owner, maxBytes>>20)
		}
		if err := context.Cause(ctx); err != nil {
			return nil, err
		}
	}
	all.finish()
	return all, nil
}

func (s Spec) valid(sorted []core.NodeID, owner core.NodeID) bool {
	var previous core.NodeID
	for _, node := range sorted {
		if node <= previous || node == owner {
			return false
		}
		previous = node
	}
	return len(sorted) == s.Backups() && int(previous) <= s.Nodes
}

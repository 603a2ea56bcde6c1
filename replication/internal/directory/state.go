package directory

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"maps"
	"math"
	"slices"

	"github.com/tidwall/btree"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/kv"
	"github.com/ramkeep/ramkeep/replication/internal/peer"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// State is the metadata at one moment. It never changes.
type State struct {
	*Roster
	Tree  Tree
	zones btree.Map[core.ZoneID, *Zone]
	// Err reports a record that could not be read.
	Err error
}

// Roster is all but the zones. A State has the same one as the State before it,
// unless something in it has changed.
type Roster struct {
	// Cluster is nil before the first node has joined.
	Cluster  *Cluster
	History  History
	Stranded map[uint64]*Stranded

	members         map[core.NodeID]*Member
	presences       map[core.NodeID]*Presence
	historyModified kv.Revision
}

// Zone returns a zone's record, or nil.
func (s *State) Zone(id core.ZoneID) *Zone {
	z, _ := s.zones.Get(id)
	return z
}

// Zones yields the zones that are not retired, in order of ID.
func (s *State) Zones() iter.Seq[*Zone] {
	return func(yield func(*Zone) bool) {
		s.zones.Scan(func(_ core.ZoneID, z *Zone) bool { return z.Retired || yield(z) })
	}
}

// Replacing returns a record that can be committed over the one with its ID, if any.
func (s *State) Replacing(z Zone) *Zone {
	if z.modified = 0; s.Zone(z.ID) != nil {
		z.modified = s.Zone(z.ID).modified
	}
	return &z
}

// HasZones reports whether a zone was ever created.
func (s *State) HasZones() bool { return s.zones.Len() > 0 }

// Complete fails while there may be zones that the state lacks, because it is to be rebuilt.
// A node that has lost all its data would otherwise pass for an empty cluster.
func (s *State) Complete() error {
	if s.Cluster == nil || s.Cluster.Rebuilding {
		return errors.New("the metadata are being rebuilt")
	}
	for _, node := range s.Stranded {
		if !node.Blank && !s.HasZones() {
			return fmt.Errorf(`the node %s has data that the metadata do not know: run "ramkeep metadata rebuild", `+
				"or stop it if it belongs to another cluster", node.Member.Address)
		}
	}
	return nil
}

// NextZoneID returns the ID for a new zone of a creator's chunks. All nodes get the
// same, so of two that create a zone at once, one has to look again.
func (s *State) NextZoneID(creator core.NodeID) (core.ZoneID, bool) {
	var number uint32
	s.zones.Descend(core.NewZoneID(creator, math.MaxUint32), func(id core.ZoneID, _ *Zone) bool {
		if id.Creator() == creator {
			number = id.Number()
		}
		return false
	})
	return core.NewZoneID(creator, number+1), number < math.MaxUint32
}

// Pieces returns the IDs that a zone has.
func (s *State) Pieces(z *Zone) []core.Range {
	var ranges []core.Range
	for p := range s.Tree.Within(z.Shape.Range) {
		if p.Zone == z.ID {
			ranges = append(ranges, p.Range)
		}
	}
	return ranges
}

// Member returns a node's record, or nil.
func (r *Roster) Member(id core.NodeID) *Member { return r.members[id] }

// Members returns all nodes, in order of ID.
func (r *Roster) Members() []*Member {
	return slices.SortedFunc(maps.Values(r.members), func(a, b *Member) int { return cmp.Compare(a.ID, b.ID) })
}

// MemberOf returns the node that has a store, or nil.
func (r *Roster) MemberOf(store uint64) *Member {
	for _, m := range r.members {
		if m.Store == store {
			return m
		}
	}
	return nil
}

// Process returns a node's current process, and whether it is up.
func (r *Roster) Process(id core.NodeID) (Process, bool) {
	if p := r.presences[id]; p != nil && p.Node == id && r.members[id] != nil {
		return p.Process, true
	}
	return Process{}, false
}

// LeaseOf returns the lease under which a node is up, or 0.
func (r *Roster) LeaseOf(id core.NodeID) kv.Lease {
	if !r.Up(id) {
		return 0
	}
	return r.presences[id].Lease
}

// Up reports whether a node holds a lease.
func (r *Roster) Up(id core.NodeID) bool {
	_, up := r.Process(id)
	return up
}

// Runs reports whether a process holds a lease.
func (r *Roster) Runs(p Process) bool {
	current, up := r.Process(p.Node)
	return up && current == p
}

// CanOwn reports whether a node may be given a zone.
func (r *Roster) CanOwn(id core.NodeID) bool {
	return r.Up(id) && r.members[id].Master && !r.members[id].Draining
}

// CanBackUp reports whether a node may be given a replica.
func (r *Roster) CanBackUp(id core.NodeID) bool {
	return r.Up(id) && r.members[id].Backup && !r.members[id].Draining && !r.presences[id].DiskFailed
}

// DiskFailed reports whether a node is up, and has said so.
func (r *Roster) DiskFailed(id core.NodeID) bool { return r.Up(id) && r.presences[id].DiskFailed }

// Coordinator returns the superpeer that has been up for the longest, or if none is
// up, the node that has. That is the election: etcd orders the candidates.
func (r *Roster) Coordinator() core.NodeID {
	var best *Presence
	for id, p := range r.presences {
		if !r.Up(id) {
			continue
		}
		superpeer := r.members[id].Superpeer
		if best == nil || superpeer && !r.members[best.Node].Superpeer ||
			superpeer == r.members[best.Node].Superpeer && p.modified < best.modified {
			best = p
		}
	}
	if best == nil {
		return 0
	}
	return best.Node
}

// Target says how to dial a node that exists.
func (r *Roster) Target(id core.NodeID) peer.Target {
	m := r.members[id]
	target := peer.Target{Address: m.PeerAddress, Identity: wire.Identity{Store: m.Store}}
	if r.Cluster != nil {
		target.Cluster = r.Cluster.ID
	}
	return target
}

// Address returns a node's client address, for messages.
func (r *Roster) Address(id core.NodeID) string {
	if m := r.members[id]; m != nil {
		return m.Address
	}
	return ""
}

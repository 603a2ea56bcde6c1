package placement

import (
	"cmp"
	"slices"

	"github.com/ramkeep/ramkeep/core"
)

// roster is the live members and their racks, at one point of a history.
//
// Where racks do not count, and for a member that names none, each node is a
// rack of its own. So the rest of the package always keeps racks distinct.
type roster struct {
	live  []core.NodeID
	nodes []nodeState // by ID

	named     map[string]rack // nil if racks do not count
	rackSizes []int           // live members, by rack
	liveRacks int
}

// rack is an index into rackSizes. A node's own rack has its ID.
type rack int32

type nodeState struct {
	live bool
	// position is the node's index in the roster's live, if it is live.
	position int32
	rack     rack
}

// newRoster returns a roster of the founders, with room for all later members.
func newRoster(members core.Membership, distinctRacks bool) *roster {
	ids := 0
	for _, founder := range members.Founders {
		ids = max(ids, int(founder.Node)+1)
	}
	for _, event := range members.Events {
		ids = max(ids, int(event.Node)+1)
	}
	r := &roster{nodes: make([]nodeState, ids), rackSizes: make([]int, ids)}
	if distinctRacks {
		r.named = map[string]rack{}
	}
	for _, founder := range members.Founders {
		r.join(founder)
	}
	return r
}

func (r *roster) isLive(node core.NodeID) bool {
	return int(node) < len(r.nodes) && r.nodes[node].live
}

func (r *roster) join(member core.Member) {
	r.fail(member.Node)
	rack := r.rackOf(member)
	r.nodes[member.Node] = nodeState{live: true, position: int32(len(r.live)), rack: rack}
	r.live = append(r.live, member.Node)
	if r.rackSizes[rack]++; r.rackSizes[rack] == 1 {
		r.liveRacks++
	}
}

func (r *roster) rackOf(member core.Member) rack {
	if r.named == nil || member.Rack == "" {
		return rack(member.Node)
	}
	if _, known := r.named[member.Rack]; !known {
		r.named[member.Rack] = rack(len(r.rackSizes))
		r.rackSizes = append(r.rackSizes, 0)
	}
	return r.named[member.Rack]
}

func (r *roster) fail(node core.NodeID) {
	state := &r.nodes[node]
	if !state.live {
		return
	}
	state.live = false
	last := r.live[len(r.live)-1]
	r.live[state.position], r.nodes[last].position = last, state.position
	r.live = r.live[:len(r.live)-1]
	if r.rackSizes[state.rack]--; r.rackSizes[state.rack] == 0 {
		r.liveRacks--
	}
}

// sharesRack reports whether node is in the rack of one of others.
func (r *roster) sharesRack(node core.NodeID, others []core.NodeID) bool {
	for _, other := range others {
		if r.nodes[other].rack == r.nodes[node].rack {
			return true
		}
	}
	return false
}

// arrange puts the live members in the order that firstBackup goes round. It
// sorts by a hash, because a shuffle would move every node when one joins.
func (r *roster) arrange(seed uint64) {
	d := newDice(seed, forRotation)
	slices.SortFunc(r.live, func(a, b core.NodeID) int { return cmp.Compare(d.with(uint64(a)), d.with(uint64(b))) })
	for i, node := range r.live {
		r.nodes[node].position = int32(i)
	}
}

// firstBackup returns the zone's turn among the live members other than the
// owner, or false if there are none. Each owner starts right after itself, so
// that owners with equally many zones load all nodes equally.
func (r *roster) firstBackup(zone core.ZoneID, owner core.NodeID) (core.NodeID, bool) {
	start, others := uint64(owner), uint64(len(r.live))
	if r.isLive(owner) {
		start, others = uint64(r.nodes[owner].position)+1, others-1
	}
	if others == 0 {
		return 0, false
	}
	return r.live[(start+uint64(zone.Number())%others)%uint64(len(r.live))], true
}

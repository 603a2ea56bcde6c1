package core

import (
	"cmp"
	"maps"
	"slices"
)

// ReplicaPlacer decides which nodes back up a zone.
//
// Placers made with the same settings give the same answer to the same
// question, on every node, whatever they were asked before. A placer and its
// Placements do no I/O, neither change nor keep their arguments, and are safe
// for concurrent use.
type ReplicaPlacer interface {
	// Plan returns the Placement for zones that want replicas backups, at least
	// one. It is called once for each change of the membership, and is the
	// place for work that grows with the cluster.
	Plan(members Membership, replicas int) Placement
}

// Placement is a ReplicaPlacer's answers for one Membership. Later plans do not
// change them. A zone's owner need not be a member.
type Placement interface {
	// Place returns the ordered backups of a new zone: distinct live members
	// other than the owner. They number replicas, or fewer if there are no
	// more. The slice belongs to the caller.
	Place(zone ZoneID, owner NodeID) []NodeID

	// Replace returns a live member to take the place of failed: not failed,
	// the owner or one of backups. It reports false only if there is none.
	//
	// Backups may list other dead nodes. Failed may be live, as when it is
	// drained. It is the owner if the zone only lacks a backup.
	Replace(zone ZoneID, owner NodeID, backups []NodeID, failed NodeID) (NodeID, bool)
}

// Membership is the history of a cluster's backup servers. All nodes see the
// same one.
type Membership struct {
	_ struct{}

	// Founders are the distinct members that the cluster had when it placed its
	// first zone. There may be none.
	Founders []Member
	// Events are what has happened since, oldest first. A node may join again,
	// in any rack and even while it is live. The failure of a node that is not
	// live means nothing.
	Events []MemberEvent
}

// Member is a backup server.
type Member struct {
	_ struct{}

	Node NodeID
	// Rack is the node's failure domain, or empty if it shares none.
	Rack string
}

// MemberEvent records that a backup server joined or failed.
type MemberEvent struct {
	_ struct{}

	Member
	// Failed is false for a join. The Rack of a failure means nothing.
	Failed bool
}

// Live returns the members that have not failed since they last joined, in the
// order of their IDs.
func (m Membership) Live() []Member {
	live := make(map[NodeID]Member, len(m.Founders))
	for _, founder := range m.Founders {
		live[founder.Node] = founder
	}
	for _, event := range m.Events {
		if event.Failed {
			delete(live, event.Node)
		} else {
			live[event.Node] = event.Member
		}
	}
	return slices.SortedFunc(maps.Values(live), func(a, b Member) int { return cmp.Compare(a.Node, b.Node) })
}

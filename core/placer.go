package core

// ReplicaPlacer decides which nodes back up a zone.
//
// It does no I/O. Placers made with the same seed give the same answer to the
// same question, on every node. It neither changes nor keeps its arguments, and
// is safe for concurrent use.
type ReplicaPlacer interface {
	// Place returns the ordered backups of a new zone: distinct live members
	// other than the owner. They number replicas, or fewer if there are no
	// more.
	Place(members Membership, zone ZoneID, owner NodeID, replicas int) []NodeID

	// Replace returns a live member to take the place of failed: neither the
	// owner nor one of backups, which lists failed too. It reports false if
	// there is none.
	Replace(members Membership, zone ZoneID, owner NodeID, backups []NodeID, failed NodeID) (NodeID, bool)
}

// Membership is the history of a cluster's backup servers, oldest event first.
// All nodes see one order. A member is live if its last event is a join.
type Membership []MemberEvent

// MemberEvent records that a backup server joined or failed.
type MemberEvent struct {
	Node NodeID
	// Rack is the node's failure domain, or empty if it names none.
	Rack string
	// Failed is false for a join.
	Failed bool
}

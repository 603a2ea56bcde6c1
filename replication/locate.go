package replication

import "github.com/ramkeep/ramkeep/core"

// Location says where a range of IDs is.
type Location struct {
	_ struct{}

	core.Range
	// Owner is the address of their master. It is empty if no zone has the IDs, or if
	// their master is down.
	Owner string
}

// Locate looks an ID up in this node's copy of the metadata, which may be a moment behind.
func (n *Node) Locate(id core.ChunkID) Location {
	state := n.directory.State()
	piece, covered := state.Tree.Find(id)
	if !covered || id.Creator() == 0 {
		return Location{Range: core.Range{First: id, Last: id}}
	}
	if z := state.Zone(piece.Zone); state.Runs(z.Owner) {
		return Location{Range: piece.Range, Owner: state.Address(z.Owner.Node)}
	}
	return Location{Range: piece.Range}
}

// LiveAddresses returns those of the nodes that hold a lease, as far as this one knows.
func (n *Node) LiveAddresses() []string {
	state := n.directory.State()
	var addresses []string
	for _, m := range state.Members() {
		if state.Up(m.ID) {
			addresses = append(addresses, m.Address)
		}
	}
	return addresses
}

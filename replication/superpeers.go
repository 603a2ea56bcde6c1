package replication

import (
	"context"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/superpeer"
)

// superpeerHealth says how far the embedded etcd can be relied on.
type superpeerHealth struct {
	// Problems has a sentence for each superpeer, listed or a member, that is not a working voting member.
	Problems []string
	// Spare is how many more superpeers may fail before the majority is lost.
	Spare int
	// Embedded is false if the metadata are kept elsewhere. Then the other fields are zero: no node is
	// needed for the metadata, whatever its roles.
	Embedded bool
}

// superpeerHealth asks every superpeer's etcd, and returns within half a lease. It waits less for the
// nodes that have sent no report. Without reports, it waits less for those that hold no lease.
func (n *Node) superpeerHealth(
	ctx context.Context, state *directory.State, reports map[core.NodeID]report,
) superpeerHealth {
	o := &n.options
	if o.metadata != nil || o.volatile() || len(o.Etcd) > 0 {
		return superpeerHealth{}
	}
	ctx, cancel := context.WithTimeout(ctx, o.Lease/2)
	defer cancel()

	// A node that has lost its data is a new member at the address of an old one, so the last one counts.
	up := map[string]bool{}
	for _, m := range state.Members() {
		_, reported := reports[m.ID]
		up[m.Address] = reported || reports == nil && state.Up(m.ID)
	}
	checkup := superpeer.Checkup{Superpeers: o.Superpeers, Own: n.superpeer.Load(), Trust: n.trust, Hosts: n.hosts}
	for address := range up {
		if !up[address] {
			checkup.Down = append(checkup.Down, address)
		}
	}
	health := checkup.Examine(ctx)
	return superpeerHealth{Problems: health.Problems, Spare: health.Spare, Embedded: true}
}

package replication

import "github.com/ramkeep/ramkeep/replication/internal/plan"

// Stats is what a node knows of itself without asking another. Counters are since it started.
type Stats struct {
	_ struct{}

	// Chunks and RAM are those of the zones that it owns. RAM is what counts towards
	// MemoryLimit, which is 0 if there is none.
	Chunks           int
	RAM, MemoryLimit int64
	// Zones counts the zones that it owns. Of them, some are being loaded or moved, some have failed
	// to be, and some have fewer backups in sync than they should.
	Zones, ZonesRecovering, ZonesUnrecoverable, ZonesShortOfReplicas int
	// RecoveredBytes counts what it has loaded from replicas, and CopiedBytes what it has sent
	// to fill them.
	RecoveredBytes, CopiedBytes int64
	// Nodes counts the members of the cluster, and NodesUp those that hold a lease. ZonesWithoutOwner
	// counts the zones whose master holds none.
	Nodes, NodesUp, ZonesWithoutOwner int
	// Stalled says that work is pending and has made no progress for several leases. [Node.Health] says
	// what it waits for.
	Stalled bool
}

// Stats takes time in proportion to the zones, not the chunks.
func (n *Node) Stats() Stats {
	survey := n.watchdog.Survey()
	stats := Stats{
		RAM: survey.RAM, MemoryLimit: n.options.MemoryLimit, Stalled: n.watchdog.Stall() != nil,
		RecoveredBytes: n.owner.Recovered(), CopiedBytes: n.owner.Copied(),
	}
	state := n.directory.State()
	for _, m := range state.Members() {
		if stats.Nodes++; state.Up(m.ID) {
			stats.NodesUp++
		}
	}
	for z := range state.Zones() {
		if !state.Runs(z.Owner) {
			stats.ZonesWithoutOwner++
		}
	}
	wanted := 0
	if self := n.owner.Self().Node; state.Member(self) != nil {
		wanted, _ = plan.Wanted(state.Roster, self)
	}
	for _, u := range survey.Zones {
		stats.Zones, stats.Chunks = stats.Zones+1, stats.Chunks+u.Chunks
		switch z := state.Zone(u.Zone); {
		case u.Recovering:
			stats.ZonesRecovering++
		case u.Problem != "":
			stats.ZonesUnrecoverable++
		case z != nil && len(z.InSync())-len(u.Troubled) < max(wanted, n.options.MinReplicas):
			stats.ZonesShortOfReplicas++
		}
	}
	return stats
}

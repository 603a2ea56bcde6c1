package quorum

import (
	"slices"

	"github.com/ramkeep/ramkeep/core"
)

// Backlog says what a zone's next commit waits for.
type Backlog struct {
	// Pending says that a batch is not committed yet, although enough backups are in sync to commit it.
	// With too few of them, writes get an error that says so, and nothing counts as pending.
	Pending bool
	// Committed is the number of the last committed batch.
	Committed uint64
	// Awaited lists the backups that lack the next batch and have been asked for an acknowledgement. If it
	// stays empty while a batch is pending, the master itself is failing to move on.
	Awaited []core.NodeID
	// Shortage is set if a backup that commits wait for is out of reach.
	Shortage error
}

// Backlog takes the number of the zone's latest batch, which may not have been shipped yet.
func (g *Group) Backlog(latest uint64) Backlog {
	g.mu.Lock()
	defer g.mu.Unlock()
	backlog := Backlog{Committed: g.committed.Load()}
	if g.open.Load() == nil || backlog.Committed >= max(latest, g.sequence) {
		return backlog
	}
	backlog.Pending, backlog.Shortage = true, g.shortage()
	for _, m := range g.members {
		lacks := m.acked < max(backlog.Committed+1, g.barrier)
		if slices.Contains(g.required, m.node) && (lacks && m.Stream.Owes(m.feed) || m.Stream.Slow()) {
			backlog.Awaited = append(backlog.Awaited, m.node)
		}
	}
	return backlog
}

// Package coordinator gives the zones of dead masters to others, and keeps the cluster's
// list of nodes tidy. It runs on every node, and acts on the one that is elected.
//
// It has no state that matters: each step is worked out from the metadata, and is
// committed only if they have not changed. So its node may die at any time, and it does
// no harm if two think that they are elected.
package coordinator

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/kv"
	"github.com/ramkeep/ramkeep/replication/internal/plan"
)

// lookAgain is how often the coordinator looks at what only time will settle.
const lookAgain = 250 * time.Millisecond

// Coordinator is one node's.
type Coordinator struct {
	directory *directory.Directory
	logger    *slog.Logger
	// replaceAfter is how long a backup is gone before the history says so.
	replaceAfter time.Duration
	leaseTime    time.Duration
	wake         event.Bell
	reclaimed    chan struct{}

	self directory.Process
	calm time.Time
	// lease is the last one under which this process was seen to be up.
	lease     kv.Lease
	goneSince map[core.NodeID]time.Time
}

// New returns a coordinator that does nothing before Run.
func New(d *directory.Directory, leaseTime, replaceAfter time.Duration, logger *slog.Logger) *Coordinator {
	return &Coordinator{
		directory: d, logger: logger, leaseTime: leaseTime, replaceAfter: replaceAfter,
		wake: event.NewBell(), reclaimed: make(chan struct{}),
	}
}

// Observe wakes the coordinator if a change may need it.
func (c *Coordinator) Observe(change directory.Change) {
	before, after := change.Before, change.After
	needsAttention := func(id core.ZoneID) bool {
		z, old := after.Zone(id), before.Zone(id)
		down := func(b directory.Backup) bool { return !after.Up(b.Node) }
		return z != nil && (!after.Runs(z.Owner) || old != nil && slices.ContainsFunc(old.Backups, down))
	}
	// The coordinator does nothing while a key is unreadable, so any work may have been waiting.
	mended := before.Err != nil && after.Err == nil
	if mended || before.Roster != after.Roster || before.HasZones() != after.HasZones() ||
		slices.ContainsFunc(change.Zones, needsAttention) {
		c.wake.Ring()
	}
}

// Reclaimed returns a channel that is closed once the process has got back the zones that
// its node had before a restart, and that nobody else has taken. Each node does that for
// itself.
func (c *Coordinator) Reclaimed() <-chan struct{} { return c.reclaimed }

// Run works until the context ends. Before calm, zones wait for their old nodes, which may
// be restarting along with this one.
func (c *Coordinator) Run(ctx context.Context, self directory.Process, calm time.Time) {
	c.self, c.calm = self, calm
	for first := true; ctx.Err() == nil; {
		state := c.directory.Observed()
		c.noteLease(state)
		var t *directory.Transaction
		waiting := false
		if elected := state.Coordinator() == self.Node; state.Runs(self) && (elected || first) && state.Readable() == nil {
			if t, waiting = c.failover(state, elected); t.Empty() && first {
				first = false
				close(c.reclaimed)
			}
			if t.Empty() && elected {
				waiting = c.tidy(state, t) || waiting
			}
		}
		if t != nil && !t.Empty() {
			if _, err := c.directory.Commit(ctx, t); err == nil {
				continue
			}
			waiting = true
		}
		var due <-chan time.Time
		if waiting {
			due = time.After(lookAgain)
		}
		select {
		case <-c.wake:
		case <-due:
		case <-ctx.Done():
		}
	}
}

// noteLease gives the other nodes a lease's time to come back, if this process has lost its own lease and
// got another. The cause may well have been etcd, which can revoke all leases at once when it has stalled.
func (c *Coordinator) noteLease(state *directory.State) {
	if !state.Runs(c.self) {
		return
	}
	lease := state.LeaseOf(c.self.Node)
	if until := time.Now().Add(c.leaseTime); c.lease != 0 && lease != c.lease && until.After(c.calm) {
		c.calm = until
	}
	c.lease = lease
}

// failover returns as many new owners as fit in a transaction, and whether some zones wait.
func (c *Coordinator) failover(state *directory.State, elected bool) (t *directory.Transaction, waiting bool) {
	patient := time.Now().Before(c.calm) && slices.ContainsFunc(state.Members(), func(m *directory.Member) bool { return !state.Up(m.ID) })
	t = new(directory.Transaction)
	taken := map[core.NodeID]int{}
	for _, next := range plan.Failover(state) {
		former := state.Zone(next.ID).Owner.Node
		switch returns := next.Owner.Node == former; {
		case t.Full(), !elected && (!returns || former != c.self.Node):
		case patient && !returns:
			waiting = true
		default:
			t.PutZone(next).RestsOnPresence(state.Roster, former).RestsOnPresence(state.Roster, c.self.Node)
			if !returns && former != 0 && !next.Retired {
				taken[former]++
			}
		}
	}
	for node, zones := range taken {
		c.logger.Warn("a master is down: recovering its zones on other nodes", "node", state.Address(node), "zones", zones)
	}
	return t, waiting
}

// tidy adds to a transaction what has changed about the nodes, and reports whether some
// are gone that may yet come back in time.
func (c *Coordinator) tidy(state *directory.State, t *directory.Transaction) (waiting bool) {
	for _, m := range plan.Forgettable(state) {
		if !t.Full() {
			t.Forget(m)
		}
	}
	if !state.HasZones() {
		return false
	}
	now, gone := time.Now(), map[core.NodeID]time.Time{}
	history := plan.History(state, func(node core.NodeID) bool {
		if gone[node] = c.goneSince[node]; gone[node].IsZero() {
			gone[node] = now
		}
		spared := now.Sub(gone[node]) < c.replaceAfter
		waiting = waiting || spared
		return spared
	})
	c.goneSince = gone
	if !slices.Equal(history.Founders, state.History.Founders) || !slices.Equal(history.Events, state.History.Events) {
		t.PutHistory(state.Roster, history)
	}
	return waiting
}

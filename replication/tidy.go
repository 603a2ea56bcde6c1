package replication

import (
	"context"
	"slices"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/plan"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
)

const (
	// tidyDelay lets a series of changes pass before replicas are looked over.
	tidyDelay = 200 * time.Millisecond
	// tidyAgain is how soon a replica that could not be dropped is looked at again.
	tidyAgain = 5 * time.Second
)

// tidy follows the metadata with what the node stores: its identity and its replicas.
func (n *Node) tidy(ctx context.Context, id replica.Identity, self directory.Process) {
	for event.Sleep(ctx, tidyDelay, nil) == nil {
		state := n.directory.State()
		if !id.Shared {
			id, _ = n.remember(id, state) // It is tried again, and a failed log is reported anyway.
		}
		var again <-chan time.Time
		if state.Cluster != nil && state.Cluster.ID == n.cluster.Load() && !n.dropObsolete(ctx, state, self.Node) {
			again = time.After(tidyAgain)
		}
		select {
		case <-n.untidy:
		case <-again:
		case <-ctx.Done():
		}
	}
}

// dropObsolete drops the replicas that the metadata show to be needless, once the backups that are
// listed say themselves that they have sound ones. It reports whether none is left.
func (n *Node) dropObsolete(ctx context.Context, state *directory.State, self core.NodeID) (all bool) {
	obsolete := slices.DeleteFunc(n.backup.Inventory(), func(held replica.State) bool { return !plan.Obsolete(state, self, held) })
	var listed []core.NodeID
	for _, held := range obsolete {
		listed = append(listed, state.Zone(held.Zone).InSync()...)
	}
	reports := n.reportsOf(ctx, state, slices.Compact(slices.Sorted(slices.Values(listed))))
	all = true
	for _, held := range obsolete {
		if slices.ContainsFunc(state.Zone(held.Zone).InSync(), func(node core.NodeID) bool {
			damage, has := reports[node].Replicas[held.Zone]
			return !has || damage != ""
		}) {
			all = false
		} else if _, err := n.backup.Drop(ctx, held.Zone, held.Label); err != nil && ctx.Err() == nil && n.options.Log.Err() == nil {
			all = false
			n.options.Logger.Warn("cannot drop a replica that is no longer needed", "zone", held.Zone.String(), "error", err)
		}
	}
	return all
}

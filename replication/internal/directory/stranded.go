package directory

import (
	"context"
	"errors"
	"time"

	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/kv"
)

// AwaitRebuild shows a node as stranded until the metadata may have a place for it,
// or may have become another cluster's for good.
func (d *Directory) AwaitRebuild(ctx context.Context, node Stranded, ttl time.Duration) error {
	var lease kv.Lease
	defer func() { d.revoke(ctx, lease) }()
	for {
		changed, state := d.Changed(), d.State()
		if c := state.Cluster; c != nil && !c.Rebuilding && (state.HasZones() || state.MemberOf(node.Identity.Store) != nil || node.Blank) {
			return nil
		}
		var err error
		if lease == 0 {
			lease, err = d.store.Grant(ctx, ttl)
		} else if state.Stranded[node.Identity.Store] == nil {
			_, err = d.Commit(ctx, put(new(Transaction), strandedKey(node.Identity.Store), 0, node, lease))
		} else if _, err = d.store.Renew(ctx, lease); err == nil {
			err = event.Sleep(ctx, ttl/renewals, changed)
		}
		if errors.Is(err, kv.ErrLeaseGone) {
			lease = 0
		} else if err != nil {
			return err
		}
	}
}

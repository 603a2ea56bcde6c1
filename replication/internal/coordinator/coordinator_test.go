package coordinator

import (
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/kv"
)

func TestCoordinatorGoesOnOnceAnUnreadableKeyIsRemoved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, logger := t.Context(), slog.New(slog.DiscardHandler)
		var c *Coordinator
		d := directory.New(func(change directory.Change) { c.Observe(change) })
		c = New(d, time.Second, time.Second, logger)
		store := kv.NewMemory(d.Follow)
		d.Connect(store)
		member, err := d.Register(ctx, directory.Applicant{Member: directory.Member{Store: 1, Master: true}})
		require.NoError(t, err)
		self := directory.Process{Node: member.ID, Run: 1}
		tenancy := directory.Tenancy{Process: self, Cluster: d.State().Cluster.ID, TTL: time.Second, Logger: logger}
		go func() { _ = d.Hold(ctx, directory.NewLease(), tenancy) }()

		_, err = store.Commit(ctx, nil, []kv.Change{{Key: "zone/stray"}})
		require.NoError(t, err)
		go c.Run(ctx, self, time.Time{})
		actsWithinAMinute := func() bool {
			select {
			case <-c.Reclaimed():
				return true
			case <-time.After(time.Minute):
				return false
			}
		}
		require.False(t, actsWithinAMinute())

		_, err = store.Commit(ctx, nil, []kv.Change{{Key: "zone/stray", Delete: true}})
		require.NoError(t, err)
		require.True(t, actsWithinAMinute())
	})
}

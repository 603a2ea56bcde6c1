package replication_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

func TestLargeFetchAsksItsGateFirst(t *testing.T) {
	simulate(t, 1, 3, nil, func(t *testing.T, c *cluster) {
		ids, err := c.hosts[1].store().Create(t.Context(), make([]byte, 1000), make([]byte, 5<<20))
		require.NoError(t, err)
		var (
			asked   []int
			refusal error
			fetched int
		)
		pipeline := c.hosts[0].store().Pipeline()
		pipeline.SetFetchGate(func(_ context.Context, bytes int) error {
			asked = append(asked, bytes)
			return refusal
		})
		fetch := func(id core.ChunkID) error {
			return pipeline.Visit(t.Context(), []core.ChunkID{id}, func(value []byte, _ bool) error {
				fetched += len(value)
				return nil
			})
		}
		require.NoError(t, fetch(ids[0]))
		require.Empty(t, asked)
		require.NoError(t, fetch(ids[1]))
		require.Equal(t, []int{4 << 20, 16 << 20}, asked)
		refusal = errors.New("no room")
		require.ErrorIs(t, fetch(ids[1]), refusal)
		require.Equal(t, 1000+5<<20, fetched)
	})
}

func TestWriteThatSomeMastersHaveAppliedIsUncertain(t *testing.T) {
	simulate(t, 1, 3, nil, func(t *testing.T, c *cluster) {
		own, lost := c.hosts[0].nameOn(), c.hosts[2].nameOn()
		names := c.hosts[0].store().Pipeline().Names()
		entries := []core.Entry{{Name: own}, {Name: lost}}
		require.NoError(t, c.hosts[0].store().Names().SetAll(t.Context(), entries...))
		c.powerOff(c.hosts[2])
		time.Sleep(time.Second) // No pooled connection is trusted any more, so nothing is sent to the dead master.

		del := func(list ...[]byte) error {
			ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
			defer cancel()
			_, err := names.Delete(ctx, list...)
			require.Error(t, err)
			return err
		}
		require.NotErrorIs(t, del(lost), core.ErrUncertain)
		require.ErrorIs(t, del(own, lost), core.ErrUncertain)
	})
}

func TestAsyncPipelineKeepsABoundedNumberOfClaims(t *testing.T) {
	if testing.Short() {
		t.Skip("creates over a thousand zones")
	}
	const zones, bound = 1100, 1025
	async := func(_ int, o *replication.Options) { o.Durability, o.MinReplicas = replication.Async, 1 }
	simulate(t, 1, 1, async, func(t *testing.T, c *cluster) {
		pipeline, most := c.hosts[0].store().Pipeline(), 0
		for zone := range zones {
			id := core.ChunkID(zone+2)<<48 | 1
			require.NoError(t, pipeline.Restore(t.Context(), []core.ChunkID{id}, [][]byte{{1}}))
			most = max(most, pipeline.KeptClaims())
		}
		require.Equal(t, bound, most)
		pipeline.RequireDurable()
		require.NoError(t, pipeline.TakeReceipt().Wait(t.Context()))
	})
}

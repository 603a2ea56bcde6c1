package replication_test

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

// underLoad runs work while a client writes, none of whose calls may fail.
func (c *cluster) underLoad(want content, ids []core.ChunkID, work func()) {
	ctx, stop := context.WithCancel(c.t.Context())
	var client sync.WaitGroup
	client.Go(func() {
		for ctx.Err() == nil {
			c.hosts[1].put(want, ids[c.dice.intN(len(ids))])
		}
	})
	defer client.Wait()
	defer stop()
	work()
}

func TestMigrateMovesARangeOrAZoneUnderLoad(t *testing.T) {
	simulate(t, 1, 4, nil, func(t *testing.T, c *cluster) {
		want, node := content{}, c.hosts[2].node()
		ids := c.hosts[0].load(want, 3000)
		c.underLoad(want, ids[900:1300], func() {
			moved, err := node.MigrateRange(t.Context(), core.Range{First: ids[1000], Last: ids[1199]}, "h3:1")
			require.NoError(t, err)
			require.Equal(t, 2, moved.Zones)
			_, err = node.MigrateRange(t.Context(), core.Range{First: ids[1100], Last: ids[1109]}, "h0:1")
			require.NoError(t, err)
			_, err = node.Migrate(t.Context(), c.status().Zones[2].ID, "h1:1")
			require.NoError(t, err)
		})
		c.require(want)
		var chunks []int
		for _, node := range c.status().Nodes {
			chunks = append(chunks, node.Chunks)
		}
		require.Equal(t, []int{1890, 920, 0, 190}, chunks)

		c.hosts[0].load(want, 500)
		require.Len(t, want, 3500)
		c.require(want)

		_, err := node.Migrate(t.Context(), 77, "h1:1")
		require.ErrorIs(t, err, core.ErrNotFound)
		_, err = node.Migrate(t.Context(), c.status().Zones[0].ID, "nobody:1")
		require.ErrorContains(t, err, "nobody:1")
	})
}

func TestDrainedNodeHoldsNothingAndIsForgottenOnceItStops(t *testing.T) {
	simulate(t, 2, 4, nil, func(t *testing.T, c *cluster) {
		want, node := content{}, c.hosts[2].node()
		ids := c.hosts[0].load(want, 2500)
		c.hosts[3].load(want, 10)
		c.heal()
		c.underLoad(want, ids, func() {
			moved, err := node.Drain(t.Context(), "h0:1")
			require.NoError(t, err)
			require.Equal(t, replication.Moved{Zones: 3, Replicas: 1}, moved)
		})
		c.hosts[0].load(want, 1)
		c.require(want)
		require.Zero(t, c.hosts[0].store().Len())
		require.Empty(t, c.hosts[0].node().log.Zones())

		c.hosts[0].stop()
		time.Sleep(time.Second)
		require.Len(t, c.heal().Nodes, 3)
		_, err := node.Drain(t.Context(), "h3:1")
		require.NoError(t, err)
		_, err = node.Drain(t.Context(), "h1:1")
		require.ErrorContains(t, err, "1 backups would be left")
		require.NoError(t, node.Undrain(t.Context(), "h3:1"))
		require.NoError(t, c.hosts[0].start().Ready(t.Context()))
		c.require(want)
	})
}

func TestRebalanceEvensOutZonesAndReplicas(t *testing.T) {
	simulate(t, 3, 4, nil, func(t *testing.T, c *cluster) {
		want, node := content{}, c.hosts[2].node()
		ids := c.hosts[0].load(want, 16*1040)
		for range 4 {
			c.add()
		}
		c.underLoad(want, ids, func() {
			moved, err := node.Rebalance(t.Context())
			require.NoError(t, err)
			require.Equal(t, 14, moved.Zones)
			require.Positive(t, moved.Replicas)
		})
		for _, node := range c.heal().Nodes {
			require.Equal(t, 2, node.Zones)
			require.InDelta(t, 6, node.Replicas, 4)
		}
		moved, err := node.Rebalance(t.Context())
		require.NoError(t, err)
		require.Zero(t, moved)
		c.require(want)
	})
}

func TestDrainForgetsAllThatADeadNodeHasBeen(t *testing.T) {
	simulate(t, 1, 3, nil, func(t *testing.T, c *cluster) {
		want, h := content{}, c.hosts[2]
		c.hosts[0].load(want, 100)
		address := h.node().Address()
		c.powerOff(h)
		h.wipe()
		require.NoError(t, h.start().Ready(t.Context()))
		c.powerOff(h)
		time.Sleep(3 * time.Second)
		_, err := c.hosts[0].node().Drain(t.Context(), address)
		require.NoError(t, err)
		time.Sleep(time.Minute)
		require.Len(t, c.heal().Nodes, 2)
		c.require(want)
	})
}

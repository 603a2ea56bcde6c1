package replication_test

import (
	"context"
	"fmt"
	"maps"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

// setNames gives names with a prefix values of 1,000 bytes.
func (h *host) setNames(want map[string]string, prefix string, count int, deadline time.Time) {
	h.t.Helper()
	var entries []core.Entry
	for i := range count {
		name, value := fmt.Sprint(prefix, i), fmt.Sprintf("%1000d", h.dice.intN(1<<40))
		entries, want[name] = append(entries, core.Entry{Name: []byte(name), Value: []byte(value), Deadline: deadline}), value
	}
	require.NoError(h.t, h.store().Names().SetAll(h.t.Context(), entries...))
}

// scanNames calls between after each step.
func (h *host) scanNames(between func()) map[string]string {
	h.t.Helper()
	found, names := map[string]string{}, h.store().Names()
	for cursor := uint64(0); ; between() {
		list, next, err := names.Scan(h.t.Context(), cursor, 300)
		require.NoError(h.t, err)
		require.NoError(h.t, names.Visit(h.t.Context(), list, func(e core.Entry, _ bool) error {
			found[string(e.Name)] = string(e.Value)
			return nil
		}))
		if cursor = next; next == 0 {
			return found
		}
	}
}

func (c *cluster) requireNames(want map[string]string) {
	c.t.Helper()
	c.require(content{})
	require.True(c.t, maps.Equal(want, c.up()[0].scanNames(func() {})), "the names differ")
	all, err := c.up()[0].store().Names().Count(c.t.Context())
	require.NoError(c.t, err)
	require.EqualValues(c.t, len(want), all)
}

func TestPartitionsSpreadFailOverAndMove(t *testing.T) {
	simulate(t, 1, 3, nil, func(t *testing.T, c *cluster) {
		want := map[string]string{}
		c.requireNames(want)
		require.Empty(t, c.status().Zones, "nothing has needed partitions")
		c.hosts[0].setNames(want, "a", 1000, time.Time{})
		require.Len(t, owners(c.heal()), 3)

		c.powerOff(c.hosts[1])
		c.requireNames(want)
		for range 4 {
			c.add()
		}
		_, err := c.hosts[0].node().Rebalance(t.Context())
		require.NoError(t, err)
		_, err = c.hosts[0].node().Drain(t.Context(), "h2:1")
		require.NoError(t, err)
		c.requireNames(want)

		shards, err := c.hosts[0].node().Shards(t.Context())
		require.NoError(t, err)
		total := 0
		for _, shard := range shards {
			slots := 0
			for _, r := range shard.Slots {
				slots += r.Last - r.First + 1
			}
			if total += slots; shard.Address != "h2:1" {
				require.InDelta(t, core.Slots/5, slots, 1300)
			}
		}
		require.Equal(t, core.Slots, total)

		require.NoError(t, c.hosts[2].store().Names().Clear(t.Context()))
		c.requireNames(nil)
	})
}

func TestPartitionsSplitAsTheyGrowAndAScanMissesNothing(t *testing.T) {
	simulate(t, 2, 1, func(_ int, o *replication.Options) { o.MinReplicas = 1 }, func(t *testing.T, c *cluster) {
		h, want, round := c.hosts[0], map[string]string{}, 0
		h.setNames(want, "first", 3000, time.Time{})
		first := maps.Clone(want)
		seen := h.scanNames(func() {
			if round++; round < 10 {
				h.setNames(want, fmt.Sprint("round", round, "-"), 1000, time.Time{})
				time.Sleep(time.Second)
			}
		})
		for name, value := range first {
			require.Equal(t, value, seen[name], name)
		}
		time.Sleep(5 * time.Second)
		for _, zone := range c.heal().Zones {
			require.LessOrEqual(t, zone.Bytes, int64(1<<20))
		}

		h.setNames(want, "{one slot}", 4000, time.Time{})
		time.Sleep(10 * time.Second)
		revision := c.etcd.revision()
		h.setNames(want, "{one slot}", 4000, time.Time{})
		time.Sleep(10 * time.Second)
		require.Equal(t, revision, c.etcd.revision(), "a slot cannot be split")

		c.powerOff(h)
		h.start()
		c.requireNames(want)
	})
}

func TestDeadlinesSurviveAFailoverAndFreeTheirRoom(t *testing.T) {
	simulate(t, 3, 3, nil, func(t *testing.T, c *cluster) {
		want, deadline := map[string]string{}, time.Now().Add(time.Minute).Truncate(time.Millisecond)
		c.hosts[0].setNames(want, "stays", 100, time.Time{})
		all := maps.Clone(want)
		c.hosts[0].setNames(all, "goes", 6000, deadline)
		c.powerOff(c.hosts[0])
		c.requireNames(all)
		names := c.hosts[1].store().Names()
		_, expiring, err := names.CountExpiring(t.Context())
		require.NoError(t, err)
		require.EqualValues(t, 6000, expiring)
		before := c.hosts[1].node().Stats().RAM

		time.Sleep(time.Until(deadline))
		require.NoError(t, names.Visit(t.Context(), [][]byte{[]byte("goes7")}, func(e core.Entry, _ bool) error {
			require.True(t, deadline.Equal(e.Deadline))
			return nil
		}))
		time.Sleep(time.Millisecond)
		value, err := names.Get(t.Context(), []byte("goes7"))
		require.NoError(t, err)
		require.Nil(t, value)

		c.requireNames(want)
		require.Less(t, c.hosts[1].node().Stats().RAM, before/10)
		time.Sleep(2 * time.Minute)
		var logged int64
		for _, zone := range c.hosts[1].node().log.Zones() {
			logged += zone.UsedBytes
		}
		require.Less(t, logged, int64(2<<20))
	})
}

func TestMasterPastItsMemoryLimitStillReadsAndDeletes(t *testing.T) {
	simulate(t, 4, 1, func(_ int, o *replication.Options) { o.MinReplicas, o.MemoryLimit = 1, 2<<20 }, func(t *testing.T, c *cluster) {
		store, value := c.hosts[0].store(), make([]byte, 10_000)
		var list [][]byte
		var err error
		for err == nil {
			list = append(list, fmt.Append(nil, len(list)))
			_, _, err = store.Names().Set(t.Context(), list[len(list)-1], value, core.SetOptions{})
		}
		require.ErrorIs(t, err, core.ErrNoMemory)
		require.InDelta(t, 200, len(list), 15)
		_, err = store.Create(t.Context(), nil)
		require.ErrorIs(t, err, core.ErrNoMemory)

		c.powerOff(c.hosts[0])
		names := c.hosts[0].start().Store().Names()
		got, err := names.Get(t.Context(), list[0])
		require.NoError(t, err)
		require.Equal(t, value, got)
		deleted, err := names.Delete(t.Context(), list[:20]...)
		require.NoError(t, err)
		require.Equal(t, 20, deleted)
		_, err = names.Increment(t.Context(), []byte("again"), 1)
		require.NoError(t, err)
	})
}

func TestNoResultOnANameRestsOnAWriteThatCouldBeLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := start(t, nil, replication.Sync)
		changed, deleted := []byte("changed"), []byte("deleted")
		require.NoError(t, n.Names().SetAll(t.Context(), core.Entry{Name: changed, Value: []byte("1")}, core.Entry{Name: deleted}))
		defer n.holdSyncs()()
		writer := n.Pipeline().Names()
		require.NoError(t, writer.SetAll(t.Context(), core.Entry{Name: changed, Value: []byte("x")}))
		_, err := writer.Delete(t.Context(), deleted)
		require.NoError(t, err)

		for name, call := range map[string]func(context.Context) error{
			"get":         func(ctx context.Context) error { _, err := n.Names().Get(ctx, changed); return err },
			"get deleted": func(ctx context.Context) error { _, err := n.Names().Get(ctx, deleted); return err },
			"no integer":  func(ctx context.Context) error { _, err := n.Names().Increment(ctx, changed, 1); return err },
			"count":       func(ctx context.Context) error { _, err := n.Names().Count(ctx); return err },
			"scan":        func(ctx context.Context) error { _, _, err := n.Names().Scan(ctx, 0, 9); return err },
		} {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			require.ErrorIs(t, call(ctx), context.DeadlineExceeded, name)
			cancel()
		}
	})
}

func TestNamesAndChunksDoNotSeeEachOther(t *testing.T) {
	n := start(t, nil, replication.Sync)
	require.NoError(t, n.Names().SetAll(t.Context(), core.Entry{Name: []byte("name")}))
	ids, err := n.Create(t.Context(), nil)
	require.NoError(t, err)
	require.ErrorIs(t, n.Put(t.Context(), []core.ChunkID{1}, [][]byte{nil}), core.ErrNotFound)
	found, _, err := n.Scan(t.Context(), 0, 10)
	require.NoError(t, err)
	require.Equal(t, ids, found)
	require.NoError(t, n.Names().Clear(t.Context()))
	require.Equal(t, 1, n.Len())
}

func TestPipelinedCallsOnNamesDoNotAllocate(t *testing.T) {
	names := start(t, nil, replication.Sync).Pipeline().Names()
	list := [][]byte{[]byte("name")}
	require.Zero(t, testing.AllocsPerRun(1000, func() {
		_, _, errSet := names.Set(t.Context(), list[0], list[0], core.SetOptions{})
		errGet := names.Visit(t.Context(), list, func(core.Entry, bool) error { return nil })
		if errSet != nil || errGet != nil {
			t.Fatal(errSet, errGet)
		}
	}))
}

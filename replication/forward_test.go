package replication_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

// nameOn returns a name that a host is the master of.
func (h *host) nameOn() []byte {
	h.t.Helper()
	shards, err := h.node().Shards(h.t.Context())
	require.NoError(h.t, err)
	own := shards[slices.IndexFunc(shards, func(s replication.Shard) bool { return s.Self })].Slots[0]
	for i := 0; ; i++ {
		if name := fmt.Append(nil, i); own.First <= core.Slot(name) && core.Slot(name) <= own.Last {
			return name
		}
	}
}

func TestSetsInARowFailAlone(t *testing.T) {
	simulate(t, 1, 3, func(_ int, o *replication.Options) { o.MemoryLimit = 2 << 20 }, func(t *testing.T, c *cluster) {
		free, full, last := c.hosts[0].nameOn(), c.hosts[1].nameOn(), c.hosts[2].nameOn()
		for err := error(nil); err == nil; {
			_, err = c.hosts[1].store().Create(t.Context(), make([]byte, 100_000))
		}
		pipeline := c.hosts[0].store().Pipeline()
		errs := pipeline.SetEach(t.Context(), nil, []core.Entry{{Name: free}, {Name: full, Value: make([]byte, 200_000)}, {Name: last}})
		require.NoError(t, errs[0])
		require.ErrorIs(t, errs[1], core.ErrNoMemory)
		require.NotErrorIs(t, errs[1], core.ErrUncertain)
		require.NoError(t, errs[2])
		require.NoError(t, pipeline.TakeReceipt().Wait(t.Context()))
		deleted, err := pipeline.Names().Delete(t.Context(), free, full, last)
		require.NoError(t, err)
		require.Equal(t, 2, deleted)
	})
}

func TestReadsFetchNoMoreThanTheyNeed(t *testing.T) {
	simulate(t, 1, 3, nil, func(t *testing.T, c *cluster) {
		name, deadline := c.hosts[1].nameOn(), time.Now().Add(time.Hour).Truncate(time.Millisecond)
		pipeline := c.hosts[0].store().Pipeline()
		names := pipeline.Names()
		require.NoError(t, names.SetAll(t.Context(), core.Entry{Name: name, Value: make([]byte, 100_000), Deadline: deadline}))
		pipeline.SetFetchLimit(10_000)
		visits := 0
		count := func(core.Entry, bool) error { visits++; return nil }
		require.ErrorIs(t, names.Visit(t.Context(), [][]byte{name, name}, count), core.ErrTooLarge)
		require.NoError(t, names.Visit(t.Context(), [][]byte{name}, count))
		require.NoError(t, names.Stat(t.Context(), [][]byte{name, name}, func(size int, at time.Time, found bool) error {
			require.True(t, found && size == 100_000 && at.Equal(deadline))
			return count(core.Entry{}, found)
		}))
		require.Equal(t, 3, visits)
	})
}

func TestPartitionThatWasSplitCountsWithoutItsBackups(t *testing.T) {
	simulate(t, 1, 3, func(_ int, o *replication.Options) { o.MinReplicas = 3 }, func(t *testing.T, c *cluster) {
		want := map[string]string{}
		c.hosts[0].setNames(want, "a", 200, time.Time{})
		for _, h := range c.hosts {
			_, err := h.node().MigrateSlots(t.Context(), core.SlotRange{First: core.Slot(h.nameOn()), Last: core.Slot(h.nameOn())}, c.hosts[0].node().Address())
			require.NoError(t, err)
		}
		c.requireNames(want)
		c.powerOff(c.hosts[2])
		time.Sleep(10 * time.Second)
		all, err := c.hosts[0].store().Names().Count(t.Context())
		require.NoError(t, err)
		require.EqualValues(t, len(want), all)
	})
}

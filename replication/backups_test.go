package replication_test

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

func TestJoiningNodesTakeTheZoneOffItsOwnersDisk(t *testing.T) {
	simulate(t, 1, 1, func(_ int, o *replication.Options) { o.MinReplicas = 1 }, func(t *testing.T, c *cluster) {
		want := content{}
		c.hosts[0].load(want, 500)
		for _, backups := range [][]string{{"h0:1", "h1:1"}, {"h0:1", "h1:1", "h2:1"}, {"h1:1", "h2:1", "h3:1"}} {
			c.add()
			c.require(want)
			require.Equal(t, backups, c.status().Zones[0].Backups)
		}
		require.Empty(t, c.hosts[0].node().log.Zones())
	})
}

func TestBackupThatRestartsBrieflyGetsOnlyWhatItMissed(t *testing.T) {
	simulate(t, 2, 5, nil, func(t *testing.T, c *cluster) {
		want := content{}
		ids := c.hosts[0].load(want, 1000)
		backups := c.heal().Zones[0].Backups
		time.Sleep(2 * time.Second)
		c.powerOff(c.at(backups[0]))
		c.hosts[0].put(want, ids[5], ids[900])
		_, err := c.hosts[0].store().Delete(t.Context(), ids[400])
		require.NoError(t, err)
		delete(want, ids[400])
		time.Sleep(5 * time.Second)

		c.at(backups[0]).start()
		c.require(want)
		require.Equal(t, backups, c.status().Zones[0].Backups)
		require.Less(t, c.copied(), int64(60_000))
	})
}

func TestFailedBackupIsReplacedAtTheEndAndThrottledWhileWritesGoOn(t *testing.T) {
	simulate(t, 3, 5, func(_ int, o *replication.Options) { o.CopyRate = 64 << 10 }, func(t *testing.T, c *cluster) {
		want := content{}
		ids := c.hosts[0].load(want, 1000)
		backups := c.heal().Zones[0].Backups
		c.powerOff(c.at(backups[0]))
		failed := time.Now()
		for i := 0; len(c.status().Zones[0].Backups) < 3; i++ {
			began := time.Now()
			c.hosts[0].put(want, ids[i*37%len(ids)])
			require.True(t, i == 0 || time.Since(began) < 100*time.Millisecond)
			time.Sleep(100 * time.Millisecond)
		}
		require.InDelta(t, 10+(1000-256)/64, time.Since(failed).Seconds(), 3)
		require.Equal(t, backups[1:], c.status().Zones[0].Backups[:2])
		c.require(want)
	})
}

func TestSlowBackupHoldsNobodyUpForLongAndIsNeverCopiedAnew(t *testing.T) {
	simulate(t, 4, 4, nil, func(t *testing.T, c *cluster) {
		want := content{}
		ids := c.hosts[0].load(want, 1000)
		c.heal()
		for round := range 5 {
			time.Sleep(time.Second) // It owes no answer for the record that put it in sync.
			c.hosts[2].diskStall.Store(int64(10 * time.Second))
			for i := range 100 {
				began := time.Now()
				c.hosts[0].put(want, ids[round*16+i%16])
				require.Less(t, time.Since(began), 4*time.Second)
				time.Sleep(100 * time.Millisecond)
			}
			require.NotContains(t, c.status().Zones[0].Backups, "h2:1")
			c.hosts[2].diskStall.Store(0)
			c.heal()
		}
		require.Less(t, c.copied(), int64(500_000))
		c.require(want)
	})
}

func TestWriteOutlivesTheBackupThatHeldItUpWheneverItsTimeoutFalls(t *testing.T) {
	for name, holdUp := range map[string]func(*cluster){
		"slow":   func(c *cluster) { c.hosts[2].diskStall.Store(int64(20 * time.Second)) },
		"silent": func(c *cluster) { c.net.cut("h2", "h0") },
	} {
		for timeout := 1500 * time.Millisecond; timeout <= 3500*time.Millisecond; timeout += 250 * time.Millisecond {
			t.Run(name+"/"+timeout.String(), func(t *testing.T) {
				simulate(t, 4, 4, func(_ int, o *replication.Options) { o.RequestTimeout = timeout }, func(t *testing.T, c *cluster) {
					want := content{}
					ids := c.hosts[0].load(want, 10)
					c.heal()
					time.Sleep(time.Second)
					holdUp(c)
					began := time.Now()
					c.hosts[0].put(want, ids[0])
					require.Greater(t, time.Since(began), 1500*time.Millisecond)

					c.hosts[2].diskStall.Store(0)
					c.net.mend()
					c.require(want)
				})
			})
		}
	}
}

func TestWriteThatHasWaitedOvertimeEndsIfTheClusterCannotAgree(t *testing.T) {
	simulate(t, 4, 4, func(_ int, o *replication.Options) { o.Lease = time.Minute }, func(t *testing.T, c *cluster) {
		ids := c.hosts[0].load(content{}, 10)
		c.heal()
		c.hosts[2].diskStall.Store(int64(20 * time.Second))
		time.AfterFunc(10*time.Second, func() {
			c.net.cut("h0", etcdHost)
			c.powerOff(c.hosts[2])
		})
		began := time.Now()
		require.ErrorIs(t, c.hosts[0].store().Put(t.Context(), ids[:1], [][]byte{nil}), core.ErrUncertain)
		require.InDelta(t, 11.5, time.Since(began).Seconds(), 0.3) // The loss shows after half a second.
	})
}

func TestWipedNodeIsANewOneToAnOwnerThatStillWrites(t *testing.T) {
	simulate(t, 5, 2, func(_ int, o *replication.Options) { o.Lease = time.Minute }, func(t *testing.T, c *cluster) {
		want := content{}
		ids := c.hosts[0].load(want, 10)
		before := c.heal()
		c.net.cut("h0", etcdHost)
		c.powerOff(c.hosts[1])
		c.hosts[1].wipe()
		require.NoError(t, c.hosts[1].start().Ready(t.Context()))

		err := c.hosts[0].store().Put(t.Context(), ids[:1], [][]byte{[]byte(want[ids[0]])})
		require.ErrorContains(t, err, "looks for store")
		require.Empty(t, c.hosts[1].node().log.Zones())

		c.net.mend()
		c.require(want)
		after := c.status()
		require.Len(t, after.Nodes, 2)
		require.Greater(t, after.Nodes[1].ID, before.Nodes[1].ID)
	})
}

func TestEtcdSeesAFewWritesForEachZoneAndNoneAtRest(t *testing.T) {
	simulate(t, 6, 5, nil, func(t *testing.T, c *cluster) {
		want, start := content{}, c.etcd.revision()
		ids := c.hosts[1].load(want, 10_400)
		zones := len(c.heal().Zones)
		loaded := c.etcd.revision()
		require.LessOrEqual(t, loaded-start, 3*zones+1)

		c.hosts[2].put(want, ids[:200]...)
		time.Sleep(10 * time.Minute)
		require.Equal(t, loaded, c.etcd.revision())

		c.powerOff(c.hosts[1])
		c.heal()
		require.LessOrEqual(t, c.etcd.revision()-loaded, 5*zones)
	})
}

func TestCallsSpanMastersUnlessForwardingIsOff(t *testing.T) {
	simulate(t, 7, 3, nil, func(t *testing.T, c *cluster) {
		want := content{}
		ids := slices.Concat(c.hosts[0].load(want, 2), c.hosts[1].load(want, 2))
		store, nowhere := c.hosts[0].store(), core.NewChunkID(99, 1)
		for _, missing := range []core.ChunkID{ids[3] + 1, nowhere} {
			require.ErrorIs(t, store.Put(t.Context(), append(ids[:4:4], missing), make([][]byte, 5)), core.ErrNotFound)
		}
		c.require(want)

		require.NoError(t, store.Put(t.Context(), ids[1:3], [][]byte{[]byte("a"), {}}))
		deleted, err := store.Delete(t.Context(), ids[0], nowhere, ids[3], ids[3])
		require.NoError(t, err)
		require.Equal(t, 2, deleted)
		values, err := store.Get(t.Context(), ids[3], ids[2], nowhere, ids[1])
		require.NoError(t, err)
		require.Equal(t, [][]byte{nil, {}, nil, []byte("a")}, values)

		p := store.Pipeline()
		p.SetForwarding(false)
		_, err = p.Delete(t.Context(), ids[1:3])
		require.ErrorIs(t, err, replication.ErrElsewhere)
		require.Equal(t, "h1:1", c.hosts[0].node().Locate(ids[2]).Owner)
		c.require(content{ids[1]: "a", ids[2]: ""})
	})
}

func TestRestoredIDsAreNotGivenOutAgain(t *testing.T) {
	simulate(t, 8, 3, nil, func(t *testing.T, c *cluster) {
		want := content{}
		for _, id := range []core.ChunkID{core.NewChunkID(1, 1), core.NewChunkID(1, 3), core.NewChunkID(2, 0), core.NewChunkID(2, core.MaxLocalID), 1<<64 - 1} {
			want[id] = id.String()
			require.NoError(t, c.hosts[2].store().Restore(t.Context(), []core.ChunkID{id}, [][]byte{[]byte(want[id])}))
		}
		require.ErrorContains(t, c.hosts[2].store().Restore(t.Context(), []core.ChunkID{7}, [][]byte{nil}), "must not all be 0")
		for _, h := range c.hosts {
			h.load(want, 1100)
		}
		require.Len(t, want, 3305)
		c.require(want)
	})
}

func TestAsyncSyncTellsOfWritesThatDiedWithTheirMaster(t *testing.T) {
	simulate(t, 9, 4, func(_ int, o *replication.Options) { o.Durability = replication.Async }, func(t *testing.T, c *cluster) {
		want := content{}
		ids := c.hosts[0].load(want, 10)
		require.NoError(t, c.hosts[1].store().Sync(t.Context()))
		c.heal()
		p := c.hosts[1].store().Pipeline()
		require.NoError(t, p.Put(t.Context(), ids[:1], [][]byte{[]byte("lost")}))
		require.True(t, p.TakeReceipt().Settled())
		c.powerOff(c.hosts[0])
		c.require(want)
		p.RequireDurable()
		require.ErrorIs(t, p.TakeReceipt().Wait(t.Context()), core.ErrUncertain)
	})
}

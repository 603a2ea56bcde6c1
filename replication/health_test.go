package replication_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

const stallLine = `msg="the node makes no progress"`

// writeInVain starts a write that nobody waits for.
func (h *host) writeInVain(want content, id core.ChunkID) {
	require.NoError(h.t, h.store().Pipeline().Put(h.t.Context(), []core.ChunkID{id}, [][]byte{[]byte(want[id])}))
}

func TestMasterWhoseDiskHangsSaysSoAndGivesUpItsZones(t *testing.T) {
	simulate(t, 1, 3, nil, func(t *testing.T, c *cluster) {
		want, stuck := content{}, c.hosts[2]
		ids := stuck.load(want, 100)
		c.heal()
		release := stuck.hang()
		stuck.writeInVain(want, ids[0])

		time.Sleep(2 * lease)
		require.NoError(t, stuck.node().Health(), "a slow disk is no stall")
		time.Sleep(3 * lease / 2)
		require.ErrorContains(t, stuck.node().Health(), "the node makes no progress")
		require.ErrorIs(t, stuck.node().Err(), core.ErrUnavailable)
		require.NoError(t, stuck.node().Alive(), "a restart does not help against a disk")
		require.True(t, stuck.node().Stats().Stalled)
		status := c.status()
		require.False(t, status.Healthy)
		require.Contains(t, status.Reasons[0], "node h2:1 makes no progress")

		time.Sleep(2 * lease)
		require.NotEqual(t, stuck.address, c.status().Zones[0].Owner)
		c.hosts[0].put(want, ids...)
		time.Sleep(time.Minute)
		require.Equal(t, 1, strings.Count(c.journal.String(), stallLine))

		release()
		c.require(want)
		require.NoError(t, errors.Join(stuck.node().Health(), stuck.node().Err()))
	})
}

func TestStalledMasterKeepsItsZonesIfNoPeerWorks(t *testing.T) {
	simulate(t, 1, 3, nil, func(t *testing.T, c *cluster) {
		want, master := content{}, c.hosts[0]
		ids := master.load(want, 100)
		before := c.heal().Zones[0]
		for _, h := range c.hosts {
			h.hang()
		}
		master.writeInVain(want, ids[0])
		time.Sleep(2 * time.Minute)

		for _, h := range c.hosts {
			require.Error(t, h.node().Health())
		}
		require.NotContains(t, c.journal.String(), "giving up")
		_, err := master.store().Get(t.Context(), ids[99])
		require.NoError(t, err)
		c.repair()
		c.require(want)
		require.Equal(t, before.Term, c.status().Zones[0].Term)
	})
}

func TestStalledMasterKeepsItsZonesIfTheOtherMastersAreAtTheirMemoryLimit(t *testing.T) {
	twoMasters := func(i int, o *replication.Options) {
		if o.MemoryLimit = 2 << 20; i > 1 {
			o.Roles = replication.Backup
		}
	}
	simulate(t, 1, 3, twoMasters, func(t *testing.T, c *cluster) {
		want, stuck := content{}, c.hosts[0]
		ids := stuck.load(want, 100)
		c.heal()
		require.ErrorIs(t, c.hosts[1].createUntilRefused(want, 5000), core.ErrNoMemory)
		stuck.hang()
		stuck.writeInVain(want, ids[0])
		time.Sleep(time.Minute)

		require.ErrorContains(t, stuck.node().Health(), "the node makes no progress")
		require.NotContains(t, c.journal.String(), "giving up")
		_, err := stuck.store().Get(t.Context(), ids[99])
		require.NoError(t, err)
	})
}

func TestStalledMasterKeepsItsLeaseWhileEtcdIsOverItsQuota(t *testing.T) {
	simulate(t, 1, 4, nil, func(t *testing.T, c *cluster) {
		want, stuck := content{}, c.hosts[3]
		own := stuck.load(want, 100)
		others := c.hosts[0].load(want, 100)
		c.heal()
		c.etcd.overQuota.Store(true)
		stuck.hang()
		c.hosts[0].writeInVain(want, others[0])
		time.Sleep(time.Minute)

		require.Error(t, stuck.node().Health())
		stuck.put(want, own[0])
		require.ErrorContains(t, c.hosts[0].node().Health(), "etcd takes no writes")
		require.NoError(t, c.hosts[0].node().Alive())
		c.etcd.overQuota.Store(false)
		c.repair()
		c.require(want)
	})
}

func TestMasterSaysWhichBackupsItsWritesWaitFor(t *testing.T) {
	masterAndBackups := func(i int, o *replication.Options) {
		o.Roles = map[bool]replication.Roles{true: replication.Master, false: replication.Backup}[i == 0]
	}
	simulate(t, 1, 3, masterAndBackups, func(t *testing.T, c *cluster) {
		want, master := content{}, c.hosts[0]
		ids := master.load(want, 100)
		c.heal()
		c.hosts[1].hang()
		c.hosts[2].hang()
		master.writeInVain(want, ids[0])
		time.Sleep(20 * lease)
		require.False(t, c.status().Healthy)
		require.ErrorContains(t, master.node().Health(), "for its backups: h")
		require.NoError(t, master.node().Alive())
		c.repair()
		c.require(want)
	})
}

func TestSlowDisksAndLostQuorumAreNoStall(t *testing.T) {
	simulate(t, 1, 3, nil, func(t *testing.T, c *cluster) {
		want, master := content{}, c.hosts[0]
		ids := master.load(want, 100)
		c.heal()
		for _, h := range c.hosts {
			h.diskStall.Store(int64(lease / 2)) // A write takes a dozen such calls.
		}
		master.put(want, ids[0])
		master.writeInVain(want, ids[0])
		for _, h := range c.hosts {
			c.net.cut(h.name(), etcdHost)
		}
		time.Sleep(5 * time.Minute)
		require.NotContains(t, c.journal.String(), stallLine)
	})
}

func TestRecoveryGoesOnWithAnotherReplicaIfOneStopsDelivering(t *testing.T) {
	roles := func(i int, o *replication.Options) {
		o.Roles = map[bool]replication.Roles{true: replication.Master, false: replication.Backup}[i < 2]
	}
	simulate(t, 1, 5, roles, func(t *testing.T, c *cluster) {
		want := content{}
		c.hosts[0].load(want, 1000)
		zone := c.heal().Zones[0]
		time.Sleep(10 * time.Second)
		stuck := make(chan struct{})
		defer close(stuck)
		c.at(zone.Backups[0]).device.Intercept(func(call memory.Call) error {
			if call.Op == memory.Read {
				<-stuck
			}
			return nil
		})
		c.powerOff(c.hosts[0])
		time.Sleep(2 * time.Minute)
		found, err := c.hosts[1].read(t.Context())
		require.NoError(t, err)
		require.Len(t, found, len(want))
	})
}

func TestLoneNodeWhoseDiskHangsIsNotHealthyAndKeepsServingReads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := start(t, nil, replication.Sync)
		ids, err := n.Create(t.Context(), make([][]byte, 100)...)
		require.NoError(t, err)
		release := n.holdSyncs()
		ctx, cancel := context.WithTimeout(t.Context(), 10*lease)
		defer cancel()
		require.ErrorIs(t, n.Put(ctx, ids[:1], [][]byte{nil}), core.ErrUncertain)

		require.ErrorContains(t, n.node.Health(), "the node makes no progress")
		require.NoError(t, n.node.Alive())
		_, err = n.Get(t.Context(), ids[99])
		require.NoError(t, err)
		release()
		time.Sleep(lease)
		require.NoError(t, n.node.Health())
	})
}

func TestRestartHelpsALoneNodeWhoseDiskHasFailed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := start(t, nil, replication.Sync)
		require.NoError(t, n.node.Alive())
		n.device.Intercept(func(memory.Call) error { return errors.New("the cable fell out") })
		_, err := n.Create(t.Context(), nil)
		require.Error(t, err)
		require.ErrorContains(t, n.node.Alive(), "needs a restart")
	})
}

func TestClusterThatRefusesWritesIsNotHealthy(t *testing.T) {
	simulate(t, 1, 2, nil, func(t *testing.T, c *cluster) {
		require.True(t, c.status().Healthy)
		c.powerOff(c.hosts[1])
		time.Sleep(2 * lease)
		status := c.status()
		require.False(t, status.Healthy, "it has no zone yet")
		require.Contains(t, status.Reasons[0], "they number 1, and replication.min_replicas is 2")

		c.hosts[1].start()
		c.heal()
		c.hosts[0].load(content{}, 10)
		c.powerOff(c.hosts[1])
		time.Sleep(time.Minute)
		status = c.status()
		require.False(t, status.Healthy)
		require.Contains(t, status.Zones[0].Problem, "it takes no writes: its replicas number 1")
	})
}

func TestMasterAtItsMemoryLimitIsNotHealthy(t *testing.T) {
	simulate(t, 1, 2, func(_ int, o *replication.Options) { o.MemoryLimit = 2 << 20 }, func(t *testing.T, c *cluster) {
		want := content{}
		require.ErrorIs(t, c.hosts[0].createUntilRefused(want, 5000), core.ErrNoMemory)
		status := c.status()
		require.False(t, status.Healthy)
		require.Equal(t, "it takes only deletes: its master has reached node.memory_limit", status.Zones[0].Problem)
		for id := range want {
			_, err := c.hosts[0].store().Delete(t.Context(), id)
			require.NoError(t, err)
		}
		require.True(t, c.status().Healthy)
	})
}

func TestStatusSaysHowManyMoreNodesMayFail(t *testing.T) {
	simulate(t, 1, 5, nil, func(t *testing.T, c *cluster) {
		want := content{}
		ids := c.hosts[0].load(want, 10)
		// Three replicas survive the loss of two nodes, and writes need two backups.
		for _, tolerated := range []int{2, 2, 1, 0} {
			require.Equal(t, tolerated, c.heal().ToleratedFailures, "with %d nodes up", len(c.up()))
			c.up()[0].put(want, ids[0])
			c.powerOff(c.up()[0])
			time.Sleep(time.Minute)
		}
		require.False(t, c.status().Healthy)
	})
}

func TestZoneWithoutAMasterHasUnknownSize(t *testing.T) {
	simulate(t, 1, 3, func(_ int, o *replication.Options) { o.Warnings = []string{"beware"} }, func(t *testing.T, c *cluster) {
		c.hosts[0].load(content{}, 10)
		status := c.heal()
		require.False(t, status.Zones[0].Unknown)
		require.Equal(t, []string{"beware"}, status.Nodes[1].Warnings)
		c.powerOff(c.hosts[0])
		require.True(t, c.status().Zones[0].Unknown)
	})
}

func TestStatusWithoutAQuorumSaysThatALiveMasterHasNoLease(t *testing.T) {
	simulate(t, 1, 3, nil, func(t *testing.T, c *cluster) {
		c.hosts[0].load(content{}, 10)
		c.heal()
		c.net.cut(c.hosts[0].name(), etcdHost)
		time.Sleep(2 * lease)
		require.Equal(t, "its master has no lease", c.status().Zones[0].Problem)
	})
}

func TestAStartThatWaitsForAWriteToEtcdNamesTheRemedy(t *testing.T) {
	simulate(t, 1, 3, nil, func(t *testing.T, c *cluster) {
		known, fresh := c.hosts[1], c.hosts[2]
		known.stop()
		fresh.stop()
		fresh.wipe()
		c.etcd.overQuota.Store(true)
		for h, wait := range map[*host]string{known: "give this node a lease", fresh: "record this node"} {
			h.start()
			time.Sleep(5 * lease)
			require.ErrorContains(t, h.node().Err(), wait+"; see that a majority of cluster.etcd is up")
		}
	})
}

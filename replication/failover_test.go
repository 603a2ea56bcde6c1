package replication_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

func owners(status replication.Status) map[string]int {
	zones := map[string]int{}
	for _, zone := range status.Zones {
		zones[zone.Owner]++
	}
	return zones
}

func TestZonesOfADeadMasterAreRecoveredInParallelByTheirBackups(t *testing.T) {
	simulate(t, 1, 5, nil, func(t *testing.T, c *cluster) {
		want := content{}
		c.hosts[0].load(want, 8000) // This is the coordinator too.
		before := c.heal()
		c.powerOff(c.hosts[0])
		killed := time.Now()
		found, err := c.hosts[1].read(t.Context())
		require.NoError(t, err)
		require.Len(t, found, len(want))
		require.Less(t, time.Since(killed), 3*time.Second)

		after := c.heal()
		require.Len(t, owners(after), 4)
		for i, zone := range after.Zones {
			require.Contains(t, before.Zones[i].Backups, zone.Owner)
			require.NotContains(t, zone.Backups, zone.Owner)
		}
		c.require(want)
	})
}

func TestPowerLossOnAllNodesCostsNoWriteAndNoFullCopy(t *testing.T) {
	simulate(t, 2, 5, nil, func(t *testing.T, c *cluster) {
		want := content{}
		ids := slices.Concat(c.hosts[0].load(want, 2500), c.hosts[3].load(want, 2500))
		before := owners(c.heal())
		c.hosts[1].put(want, ids[0], ids[4999])
		c.powerOff(c.hosts...)
		time.Sleep(time.Minute)
		c.repair()
		c.require(want)
		require.Equal(t, before, owners(c.status()))
		require.Less(t, c.copied(), int64(1<<20))
	})
}

func TestWriteThatOnlySomeBackupsHaveIsSettledBeforeItIsRead(t *testing.T) {
	for seed := range uint64(6) {
		simulate(t, seed, 4, nil, func(t *testing.T, c *cluster) {
			want := content{}
			ids := c.hosts[0].load(want, 600)
			c.heal()
			c.net.cut("h0", etcdHost)
			c.net.cut("h0", c.hosts[1+seed%3].name())
			p := c.hosts[0].store().Pipeline()
			require.NoError(t, p.Put(t.Context(), ids[:1], [][]byte{[]byte("in doubt")}))
			_, err := p.Delete(t.Context(), ids[300:301])
			require.NoError(t, err)
			require.ErrorIs(t, p.TakeReceipt().Wait(t.Context()), core.ErrUncertain)
			c.powerOff(c.hosts[0])

			seen, err := c.hosts[1].read(t.Context())
			require.NoError(t, err)
			c.powerOff(c.at(c.status().Zones[0].Owner))
			c.require(seen)
		})
	}
}

func TestOwnerWithoutALeaseAnswersNothingAndKeepsWhatNobodyTook(t *testing.T) {
	simulate(t, 3, 4, nil, func(t *testing.T, c *cluster) {
		want := content{}
		ids := c.hosts[0].load(want, 10)
		c.heal()
		for _, h := range c.hosts {
			c.net.cut(h.name(), etcdHost)
		}
		time.Sleep(2 * time.Second)
		_, err := c.hosts[0].store().Get(t.Context(), ids[0])
		require.ErrorIs(t, err, core.ErrUnavailable)
		require.ErrorContains(t, err, "majority of the superpeers")
		require.ErrorIs(t, c.hosts[0].node().Err(), core.ErrUnavailable)
		require.False(t, c.status().Healthy)

		c.net.mend()
		for _, h := range c.hosts[1:] {
			c.net.cut(h.name(), etcdHost)
		}
		time.Sleep(time.Second)
		c.net.mend()
		require.EqualValues(t, 1, c.heal().Zones[0].Term)

		c.net.cut("h0", etcdHost)
		time.Sleep(3 * time.Second)
		c.hosts[1].put(want, ids[0])
		_, err = c.hosts[0].store().Get(t.Context(), ids[0])
		require.ErrorIs(t, err, core.ErrUnavailable)
		c.net.mend()
		c.require(want)
	})
}

func TestRestartedMasterDoesNotWaitOutItsLease(t *testing.T) {
	simulate(t, 4, 4, func(_ int, o *replication.Options) { o.Lease = 30 * time.Second }, func(t *testing.T, c *cluster) {
		want := content{}
		c.hosts[2].load(want, 1500)
		c.powerOff(c.hosts[2])
		began := time.Now()
		require.NoError(t, c.hosts[2].start().Ready(t.Context()))
		require.Less(t, time.Since(began), time.Second)
		require.Equal(t, len(want), c.hosts[2].store().Len())
	})
}

func TestZoneGoesToAnotherNodeWhenOneLacksRAM(t *testing.T) {
	roles := func(host int, o *replication.Options) {
		switch host {
		case 0, 4:
			o.Roles = replication.Master
		case 1:
			o.Roles = replication.Backup
		default:
			o.MemoryLimit = 400 << 10
		}
	}
	simulate(t, 5, 5, roles, func(t *testing.T, c *cluster) {
		want := content{}
		c.hosts[0].load(want, 1000)
		require.ElementsMatch(t, []string{"h1:1", "h2:1", "h3:1"}, c.heal().Zones[0].Backups)
		c.powerOff(c.hosts[0])
		c.require(want)
		require.Equal(t, "h4:1", c.status().Zones[0].Owner)
		require.Equal(t, 2, strings.Count(c.journal.String(), "would exceed node.memory_limit"))

		c.hosts[1].load(want, 1) // A node that is no master finds one.
		require.Zero(t, c.hosts[1].store().Len())
		c.require(want)
	})
}

func TestTooFewReplicasRefuseWritesButNotReads(t *testing.T) {
	simulate(t, 6, 2, nil, func(t *testing.T, c *cluster) {
		want := content{}
		ids := c.hosts[0].load(want, 10)
		require.ElementsMatch(t, []string{"h0:1", "h1:1"}, c.heal().Zones[0].Backups)
		c.powerOff(c.hosts[1])
		time.Sleep(3 * time.Second)

		p, began := c.hosts[0].store().Pipeline(), time.Now()
		for range 100 {
			err := p.Put(t.Context(), ids[:1], [][]byte{nil})
			require.ErrorIs(t, err, core.ErrUnavailable)
			require.ErrorContains(t, err, "replication.min_replicas")
		}
		require.Less(t, time.Since(began), 5*time.Second, "a pipeline waits once")
		found, err := c.hosts[0].read(t.Context())
		require.NoError(t, err)
		require.Equal(t, want, found)

		c.add()
		c.hosts[0].put(want, ids[0])
		c.require(want)
	})
}

// spoil zeroes a zone's secondary log on a host.
func (h *host) spoil(zone core.ZoneID) {
	h.stop()
	log, err := h.device.Open(zone.String() + ".sec")
	require.NoError(h.t, err)
	require.NoError(h.t, log.Resize(0))
	require.NoError(h.t, errors.Join(log.Resize(4<<20), log.Sync(), log.Close()))
	require.NoError(h.t, h.start().Ready(h.t.Context()))
}

func TestDamagedReplicaIsPassedOverAndRebuilt(t *testing.T) {
	simulate(t, 7, 4, nil, func(t *testing.T, c *cluster) {
		want := content{}
		c.hosts[0].load(want, 1000)
		zone := c.heal().Zones[0]
		c.hosts[1].spoil(zone.ID)
		time.Sleep(time.Minute) // The scrub finds it.
		require.Contains(t, c.journal.String(), "found damage")
		c.require(want)

		c.hosts[1].spoil(zone.ID)
		c.hosts[2].spoil(zone.ID)
		c.heal()
		c.powerOff(c.hosts[0])
		time.Sleep(time.Minute)
		c.require(want)
	})
}

func TestLossIsOnlyAcceptedOnRequest(t *testing.T) {
	simulate(t, 8, 4, nil, func(t *testing.T, c *cluster) {
		want := content{}
		ids := c.hosts[0].load(want, 10)
		zone := c.heal().Zones[0].ID
		_, err := c.hosts[0].node().AcceptLoss(t.Context(), zone)
		require.ErrorContains(t, err, "is served")

		c.powerOff(c.hosts[1])
		c.hosts[0].put(content{}, ids[0])
		c.powerOff(c.hosts...)
		c.hosts[1].start()
		time.Sleep(time.Minute)
		_, err = c.hosts[1].store().Get(t.Context(), ids[0])
		require.ErrorIs(t, err, core.ErrUnavailable)
		require.Contains(t, c.status().Zones[0].Problem, "so are all backups that are in sync")

		from, err := c.hosts[1].node().AcceptLoss(t.Context(), zone)
		require.NoError(t, err)
		require.Equal(t, "h1:1", from)
		c.repair()
		c.require(want)
	})
}

func TestMasterGoesOnWhenADiskFails(t *testing.T) {
	simulate(t, 9, 5, nil, func(t *testing.T, c *cluster) {
		want := content{}
		ids := c.hosts[0].load(want, 10)
		broken := c.at(c.heal().Zones[0].Backups[0])
		broken.device.Intercept(func(memory.Call) error { return errors.New("the cable fell out") })
		c.hosts[0].put(want, ids...)
		time.Sleep(2 * time.Second)
		status := c.status()
		require.True(t, status.Healthy)
		require.NotContains(t, status.Zones[0].Backups, broken.address)
		require.Contains(t, status.Nodes[broken.index].Problem, "the cable fell out")
	})
}

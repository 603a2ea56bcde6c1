package replication_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

// fillDisk leaves a host's disk no space beyond what its logs have taken.
func (h *host) fillDisk() {
	h.note("the disk of %s is full", h.name())
	h.device.SetCapacity(h.device.Used())
}

// createUntilRefused creates chunks, one call for each, and returns the first refusal.
func (h *host) createUntilRefused(want content, most int) error {
	value := make([]byte, 1000)
	for range most {
		ids, err := h.store().Create(h.t.Context(), value)
		if err != nil {
			return err
		}
		want[ids[0]] = string(value)
	}
	return nil
}

func TestFullBackupIsReplacedWhereAnotherHasRoom(t *testing.T) {
	for _, nodes := range []int{4, 5} { // With four, only the master's own disk is left.
		simulate(t, 1, nodes, nil, func(t *testing.T, c *cluster) {
			want, master := content{}, c.hosts[0]
			master.load(want, 100)
			full := c.at(c.heal().Zones[0].Backups[0])
			full.fillDisk()
			require.ErrorIs(t, master.createUntilRefused(want, 900), core.ErrNoSpace)

			// If the node has dropped a replica, it has room to start on a new zone, and then fills up again.
			for refusals := 0; len(want) < 3000; refusals++ {
				require.Less(t, refusals, 3, "a zone refuses puts more than once")
				time.Sleep(lease / 4)
				if err := master.createUntilRefused(want, 3000-len(want)); err != nil {
					require.ErrorIs(t, err, core.ErrNoSpace)
				}
			}
			time.Sleep(lease)
			status := c.status()
			require.True(t, status.Healthy, "%+v", status)
			for _, zone := range status.Zones {
				require.Len(t, zone.Backups, 3)
				require.NotContains(t, zone.Backups, full.address)
			}

			time.Sleep(2 * time.Minute) // The full node is listed again, and waits for room.
			copied, revision := c.copied(), c.etcd.revision()
			time.Sleep(10 * time.Minute)
			require.Equal(t, copied, c.copied(), "replicas go round in circles")
			require.Equal(t, revision, c.etcd.revision())

			full.device.SetCapacity(0)
			time.Sleep(time.Minute)
			c.require(want)
			for _, zone := range c.status().Zones {
				require.NotContains(t, zone.Backups, master.address)
			}
		})
	}
}

// A disk that is nearly full has a little room now and then, as after a reorganization.
func TestFullBackupIsTakenBackOnlyWithRoomToSpare(t *testing.T) {
	simulate(t, 1, 4, nil, func(t *testing.T, c *cluster) {
		want, master := content{}, c.hosts[0]
		master.load(want, 100)
		full := c.at(c.heal().Zones[0].Backups[0])
		full.fillDisk()
		require.ErrorIs(t, master.createUntilRefused(want, 900), core.ErrNoSpace)
		time.Sleep(time.Minute)

		full.device.SetCapacity(full.device.Used() + 4<<20)
		time.Sleep(5 * time.Minute)
		require.NotContains(t, c.status().Zones[0].Backups, full.address)
		require.Len(t, c.status().Zones[0].Backups, 3)

		full.device.SetCapacity(full.device.Used() + 64<<20)
		time.Sleep(time.Minute)
		require.Contains(t, c.status().Zones[0].Backups, full.address)
		c.require(want)
	})
}

func TestFullBackupWithoutASuccessorStaysAndTheClusterIsNotHealthy(t *testing.T) {
	simulate(t, 1, 3, nil, func(t *testing.T, c *cluster) {
		want, master, full := content{}, c.hosts[0], c.hosts[1]
		ids := master.load(want, 100)
		c.heal()
		full.fillDisk()
		require.ErrorIs(t, master.createUntilRefused(want, 900), core.ErrNoSpace)
		time.Sleep(time.Minute)

		status := c.status()
		require.False(t, status.Healthy)
		require.Equal(t, "it takes only deletes: the disk of its backup h1:1 is full", status.Zones[0].Problem)
		require.Len(t, status.Zones[0].Backups, 3)
		require.Equal(t, "its disk is full", status.Nodes[1].Problem)
		_, err := master.store().Delete(t.Context(), ids[0])
		require.NoError(t, err)
		delete(want, ids[0])

		full.device.SetCapacity(0)
		time.Sleep(lease)
		require.True(t, c.status().Healthy, "nobody has to write for that")
		c.require(want)
	})
}

func TestPutThatIsTooLargeForADiskDoesNotMakeItFull(t *testing.T) {
	simulate(t, 1, 5, nil, func(t *testing.T, c *cluster) {
		c.hosts[0].load(content{}, 100)
		before := c.heal().Zones[0].Backups
		backup := c.at(before[0])
		backup.device.SetCapacity(backup.device.Used() + 4<<20)
		_, err := c.hosts[0].store().Create(t.Context(), make([]byte, 8<<20))
		require.True(t, err == nil || errors.Is(err, core.ErrNoSpace), "%v", err)
		time.Sleep(time.Minute)
		status := c.status()
		require.True(t, status.Healthy, "%+v", status)
		require.Equal(t, before, status.Zones[0].Backups)
	})
}

func TestMoveAndSplitDoNotPauseAZoneWhileEtcdIsOverItsQuota(t *testing.T) {
	simulate(t, 1, 4, nil, func(t *testing.T, c *cluster) {
		want, master := content{}, c.hosts[0]
		ids := master.load(want, 100)
		zone := c.heal().Zones[0].ID
		c.etcd.overQuota.Store(true)

		_, err := master.node().Migrate(t.Context(), zone, c.hosts[1].address)
		require.ErrorContains(t, err, "etcd takes no writes")
		master.put(want, ids[0])

		// A split records its new zone first, so let the quota be reached at each later step in turn.
		for step := range 4 {
			c.etcd.overQuota.Store(false)
			c.heal()
			split, from := make(chan error, 1), c.etcd.revision()
			go func() {
				r := core.Range{First: ids[10*step], Last: ids[10*step+5]}
				_, err := master.node().MigrateRange(t.Context(), r, c.hosts[1].address)
				split <- err
			}()
			for c.etcd.revision() < from+step {
				time.Sleep(100 * time.Microsecond)
			}
			c.etcd.overQuota.Store(true)
			time.Sleep(time.Minute)
			require.Len(t, split, 1, "step %d has not ended", step)
			require.ErrorIs(t, <-split, core.ErrUnavailable)
			master.put(want, ids[99])
		}
		c.etcd.overQuota.Store(false)
		c.require(want)
		require.False(t, slices.ContainsFunc(c.status().Zones, func(z replication.ZoneStatus) bool { return z.ID != zone }))
	})
}

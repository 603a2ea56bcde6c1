package replication_test

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/replication"
)

// hang makes a disk answer nothing until the returned function is called.
func (h *host) hang() (release func()) {
	h.note("the disk of %s hangs", h.name())
	h.diskHung.Store(true)
	return func() { h.diskHung.Store(false) }
}

func TestHungBackupOfANewZoneIsReplaced(t *testing.T) {
	simulate(t, 1, 6, nil, func(t *testing.T, c *cluster) {
		defer c.hosts[1].hang()()
		c.hosts[0].load(content{}, 6*1040)
		time.Sleep(5 * time.Minute)
		for _, z := range c.status().Zones {
			require.Len(t, z.Backups, 3, "%+v", z)
		}
	})
}

func TestHungBackupThatWritesNeedIsReplaced(t *testing.T) {
	simulate(t, 1, 5, func(_ int, o *replication.Options) { o.Replicas = 2 }, func(t *testing.T, c *cluster) {
		ids := c.hosts[0].load(content{}, 10)
		defer c.at(c.heal().Zones[0].Backups[0]).hang()()
		_ = c.hosts[0].store().Put(t.Context(), ids[:1], [][]byte{nil})
		time.Sleep(5 * time.Minute)
		began := time.Now()
		err := c.hosts[0].store().Put(t.Context(), ids[:1], [][]byte{nil})
		require.NoError(t, err, "after %v; healthy: %v", time.Since(began), c.status().Healthy)
	})
}

func TestHungBackupDoesNotSerializeAFailover(t *testing.T) {
	simulate(t, 1, 4, func(i int, o *replication.Options) {
		if i == 3 {
			o.Roles = replication.Backup
		}
	}, func(t *testing.T, c *cluster) {
		want := content{}
		c.hosts[0].load(want, 24*1040)
		c.heal()
		time.Sleep(10 * time.Second)
		defer c.hosts[3].hang()()
		c.powerOff(c.hosts[0])
		began := time.Now()
		for time.Sleep(2 * time.Second); slices.ContainsFunc(c.status().Zones, func(z replication.ZoneStatus) bool { return !z.Served }); {
			time.Sleep(250 * time.Millisecond)
			require.Less(t, time.Since(began), 5*time.Minute)
		}
		require.Less(t, time.Since(began), 7*time.Second)
	})
}

func TestHungBackupDoesNotHoldUpAStop(t *testing.T) {
	simulate(t, 1, 4, func(_ int, o *replication.Options) { o.Replicas = 2 }, func(t *testing.T, c *cluster) {
		ids := c.hosts[0].load(content{}, 10)
		defer c.at(c.heal().Zones[0].Backups[0]).hang()()
		require.NoError(t, c.hosts[0].store().Pipeline().Put(t.Context(), ids[:1], [][]byte{nil}))
		began := time.Now()
		c.hosts[0].stop()
		require.Less(t, time.Since(began), 10*time.Second)
	})
}

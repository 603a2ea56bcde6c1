package replication_test

import (
	"bytes"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/kv"
)

func TestMetadataAreRebuiltFromTheLogsOfTheBackupsThatWereInSync(t *testing.T) {
	simulate(t, 1, 4, nil, func(t *testing.T, c *cluster) {
		want := content{}
		ids := slices.Concat(c.hosts[0].load(want, 2500), c.hosts[1].load(want, 10))
		_, err := c.hosts[0].node().MigrateRange(t.Context(), core.Range{First: ids[10], Last: ids[20]}, "h1:1")
		require.NoError(t, err)
		c.heal()
		_, err = c.hosts[0].node().RebuildMetadata(t.Context(), false)
		require.ErrorContains(t, err, "nothing to rebuild")

		time.Sleep(5 * time.Second)
		c.powerOff(c.hosts[2]) // Its replicas fall behind, though their marks are as high as any.
		c.hosts[0].put(want, ids[0], ids[15], ids[2505])
		c.powerOff(c.hosts...)

		c.etcd = newSimEtcd(c.dice)
		fresh := c.add()
		c.hosts[2].start()
		time.Sleep(time.Second)
		require.ErrorContains(t, c.hosts[2].node().Err(), "ramkeep metadata rebuild")
		_, err = fresh.node().RebuildMetadata(t.Context(), false)
		require.ErrorContains(t, err, "start the other nodes")

		c.repair()
		time.Sleep(time.Second)
		rebuilt, err := c.hosts[2].node().RebuildMetadata(t.Context(), false)
		require.NoError(t, err)
		require.Len(t, rebuilt.Nodes, 4)
		require.Equal(t, 5, rebuilt.Zones)
		c.require(want)
		for _, h := range c.hosts {
			h.load(want, 10)
		}
		require.Len(t, want, 2560)
		c.require(want)
	})
}

func TestOldMetadataDeleteNoLogAndServeNoOldValue(t *testing.T) {
	simulate(t, 2, 5, nil, func(t *testing.T, c *cluster) {
		want := content{}
		ids := c.hosts[0].load(want, 10)
		c.heal()
		c.etcd.mu.Lock()
		old := maps.Clone(c.etcd.keys)
		c.etcd.mu.Unlock()

		c.powerOff(c.hosts[0])
		c.hosts[1].put(want, ids[0])
		c.hosts[1].load(want, 1500)
		c.heal()
		var replicas []int
		for _, h := range c.up() {
			replicas = append(replicas, len(h.node().log.Zones()))
		}
		c.powerOff(c.hosts...)

		c.etcd = newSimEtcd(c.dice)
		for key, entry := range old {
			if key[:5] != "live/" {
				c.etcd.apply([]kv.Change{{Key: key, Value: entry.Value}})
			}
		}
		c.repair()
		time.Sleep(5 * time.Minute)
		if values, err := c.hosts[1].store().Get(t.Context(), ids[0]); err == nil {
			require.Equal(t, want[ids[0]], string(values[0]))
		}
		require.Contains(t, c.journal.String(), "the metadata are older than the logs")
		for i, h := range c.hosts[1:] {
			require.GreaterOrEqual(t, len(h.node().log.Zones()), replicas[i])
		}
	})
}

func TestStrangersAreRefusedWithTheReason(t *testing.T) {
	simulate(t, 3, 3, nil, func(t *testing.T, c *cluster) {
		want := content{}
		c.hosts[0].load(want, 10)
		c.heal()

		twin := &host{cluster: c, index: 9, address: "h9:1", device: c.hosts[1].device.Crash(1)}
		twin.diskTime.Store(1)
		require.ErrorContains(t, twin.start().Ready(t.Context()), "runs on a copy of this node's data")
		c.powerOff(twin)
		c.require(want)

		c.powerOff(c.hosts...)
		c.etcd, c.hosts = newSimEtcd(c.dice), nil
		c.add()
		c.add().load(content{}, 1)
		require.ErrorContains(t, twin.start().Ready(t.Context()), "belong to another cluster")
		c.powerOff(twin)

		c.etcd.mu.Lock()
		newer := bytes.Replace(c.etcd.keys["cluster"].Value, []byte(`"protocol":1`), []byte(`"protocol":2`), 1)
		c.etcd.apply([]kv.Change{{Key: "cluster", Value: newer}})
		c.etcd.mu.Unlock()
		twin.wipe()
		require.ErrorContains(t, twin.start().Ready(t.Context()), "speaks protocol version 2")
		c.powerOff(twin)
	})
}

func TestRebuildDoesNotTakeOldReplicasForThoseThatAreMissing(t *testing.T) {
	simulate(t, 1, 4, nil, func(t *testing.T, c *cluster) {
		want := content{}
		ids := c.hosts[0].load(want, 10)
		c.heal()
		for _, h := range c.hosts[1:3] {
			c.powerOff(h)
			time.Sleep(30 * time.Second)
			c.hosts[0].put(want, ids[0])
		}
		c.add()
		c.add()
		c.heal()
		c.powerOff(c.hosts[3])
		time.Sleep(30 * time.Second)
		c.hosts[0].put(want, ids[0])
		c.powerOff(c.hosts...)
		c.etcd = newSimEtcd(c.dice)
		for _, h := range c.hosts[1:4] { // All three are stale.
			h.start()
		}
		time.Sleep(time.Second)
		_, err := c.hosts[1].node().RebuildMetadata(t.Context(), false)
		require.ErrorContains(t, err, "start the other nodes")
	})
}

func TestBlankNodeDoesNotPassForAnEmptyClusterBeforeARebuild(t *testing.T) {
	simulate(t, 1, 5, nil, func(t *testing.T, c *cluster) {
		want := content{}
		ids := c.hosts[0].load(want, 10)
		c.heal()
		c.powerOff(c.hosts...)
		c.etcd = newSimEtcd(c.dice)
		for _, h := range c.hosts {
			h.start()
		}
		time.Sleep(time.Second)
		fresh := c.add() // A superpeer whose data are lost.
		_, err := fresh.store().Get(t.Context(), ids[0])
		require.ErrorContains(t, err, "ramkeep metadata rebuild")
		_, err = fresh.store().Create(t.Context(), nil)
		require.ErrorIs(t, err, core.ErrUnavailable)
		_, err = fresh.node().RebuildMetadata(t.Context(), false)
		require.NoError(t, err)
		c.require(want)
	})
}

func TestUnlistedReplicaIsKeptWhileTheBetterOnesAreDown(t *testing.T) {
	simulate(t, 1, 4, nil, func(t *testing.T, c *cluster) {
		c.hosts[0].load(content{}, 10)
		zone := c.heal().Zones[0].ID
		c.powerOff(c.hosts[1])
		time.Sleep(30 * time.Second)
		c.powerOff(c.hosts...) // All but h1 are lost for good.
		c.hosts[1].start()
		time.Sleep(time.Minute)
		from, err := c.hosts[1].node().AcceptLoss(t.Context(), zone)
		require.NoError(t, err)
		require.Equal(t, "h1:1", from, "h1 has dropped the only copy that is left")
	})
}

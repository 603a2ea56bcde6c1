package replication_test

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/replication"
	"github.com/ramkeep/ramkeep/replication/internal/kv"
)

// cloneOf returns a host that has a copy of another's disk, and cannot reach that host.
func (c *cluster) cloneOf(original *host) *host {
	clone := &host{cluster: c, index: 9, address: "h9:1", device: original.device.Crash(1)}
	clone.diskTime.Store(1)
	c.net.cut(clone.name(), original.name())
	return clone
}

func TestACloneThatCannotReachTheOriginalIsRefused(t *testing.T) {
	simulate(t, 3, 3, nil, func(t *testing.T, c *cluster) {
		want := content{}
		c.hosts[1].load(want, 10)
		c.heal()

		clone := c.cloneOf(c.hosts[1])
		defer c.powerOff(clone)
		require.ErrorContains(t, clone.start().Ready(t.Context()), "seems to run on a copy of this node's data")
		require.NoError(t, c.hosts[1].node().Err())
		c.require(want)
	})
}

func TestANodeThatHasMovedServesOnlyAfterItsOldProcessHasStopped(t *testing.T) {
	longLeaseOnTheOriginal := func(host int, o *replication.Options) {
		if host == 1 {
			o.Lease = 6 * time.Second
		}
	}
	simulate(t, 3, 3, longLeaseOnTheOriginal, func(t *testing.T, c *cluster) {
		want, original := content{}, c.hosts[1]
		original.load(want, 10)
		c.heal()

		moved := c.cloneOf(original)
		defer c.powerOff(moved)
		c.net.cut(original.name(), etcdHost)
		require.NoError(t, moved.start().Ready(t.Context()))
		require.Error(t, original.node().Err())
	})
}

func TestAProcessOnAnotherMachineIsWaitedOutAtTheSameAddressToo(t *testing.T) {
	simulate(t, 3, 3, nil, func(t *testing.T, c *cluster) {
		h := c.hosts[2]
		c.powerOff(h)
		c.etcd.mu.Lock()
		const key = "live/0003"
		_, lease, _ := bytes.Cut(c.etcd.keys[key].Value, []byte(`"lease"`))
		presence := fmt.Appendf(nil, `{"node":3,"run":%d,"lease"%s`, replication.RunElsewhere(), lease)
		c.etcd.apply([]kv.Change{{Key: key, Value: presence, Lease: c.etcd.owners[key]}})
		c.etcd.mu.Unlock()

		began := time.Now()
		require.NoError(t, h.start().Ready(t.Context()))
		require.Greater(t, time.Since(began), time.Second)
	})
}

func TestALongerLeaseOfTheLastProcessIsWaitedOut(t *testing.T) {
	configured := 30 * time.Second
	simulate(t, 3, 3, func(_ int, o *replication.Options) { o.Lease = configured }, func(t *testing.T, c *cluster) {
		h := c.hosts[2]
		c.powerOff(h)
		configured, h.address = lease, "h2:2"
		require.NoError(t, h.start().Ready(t.Context()))
		require.Contains(t, c.journal.String(), "to run out, which takes about 30s")
	})
}

func TestZonesStayWhenEtcdRevokesAllLeasesAtOnce(t *testing.T) {
	simulate(t, 3, 4, nil, func(t *testing.T, c *cluster) {
		want := content{}
		for _, h := range c.hosts {
			h.load(want, 10)
		}
		before := c.heal()

		c.net.cut("h3", etcdHost)
		c.etcd.mu.Lock()
		leases := slices.Collect(maps.Keys(c.etcd.leases))
		c.etcd.mu.Unlock()
		for _, lease := range leases {
			c.etcd.revoke(lease)
		}
		time.Sleep(time.Second)
		c.net.mend()
		for i, zone := range c.heal().Zones {
			require.Equal(t, before.Zones[i].Term, zone.Term)
		}
		c.require(want)
	})
}

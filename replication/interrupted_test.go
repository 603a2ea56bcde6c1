package replication_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// tap refuses some connections, and shows what is written to the others.
type tap struct {
	core.Transport
	refuse func(address string) bool
	wrote  func(address string, p []byte)
}

type tapConn struct {
	net.Conn
	wrote func([]byte)
}

func (t tap) Dial(ctx context.Context, address string) (net.Conn, error) {
	if t.refuse(address) {
		return nil, errors.New("connection refused")
	}
	conn, err := t.Transport.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	return tapConn{conn, func(p []byte) { t.wrote(address, p) }}, nil
}

func (c tapConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	c.wrote(p)
	return n, err
}

func hasSeal(p []byte) bool {
	for r := wire.NewReader(bytes.NewReader(p)); ; {
		if m, err := r.Next(); err != nil {
			return false
		} else if m.Kind == wire.Seal {
			return true
		}
	}
}

func TestRecoveryThatFailsMidwayLeavesNoReplicaDifferent(t *testing.T) {
	var phase atomic.Int32 // 1: h1 reaches only h2. 2: only h3.
	var network *simNet
	simulate(t, 1, 4, func(i int, o *replication.Options) {
		if o.Replicas, o.Roles = 2, replication.Backup; i < 2 {
			o.Roles = replication.Master
		}
		if i == 1 {
			o.Transport = tap{o.Transport,
				func(a string) bool { return phase.Load() == 1 && a == "h3:1" || phase.Load() == 2 && a == "h2:1" },
				func(a string, p []byte) {
					if a == "h2:1" && hasSeal(p) && phase.CompareAndSwap(1, 2) {
						network.cut("h2", "h1") // The Seal arrives, and its Ack does not.
					}
				}}
		}
	}, func(t *testing.T, c *cluster) {
		network = c.net
		want := content{}
		ids := c.hosts[0].load(want, 10)
		time.Sleep(3 * time.Second)
		c.net.cut("h0", "h2")
		require.ErrorIs(t, c.hosts[0].store().Put(t.Context(), ids[:1], [][]byte{[]byte("new")}), core.ErrUncertain)
		phase.Store(1)
		c.powerOff(c.hosts[0])
		time.Sleep(11 * time.Second)
		phase.Store(3)
		c.net.mend()
		c.heal()
		first, err := c.hosts[1].store().Get(t.Context(), ids[0])
		require.NoError(t, err)
		c.powerOff(c.hosts[1], c.hosts[3])
		require.NoError(t, c.hosts[1].start().Ready(t.Context()))
		second, err := c.hosts[1].store().Get(t.Context(), ids[0])
		require.NoError(t, err)
		require.Equal(t, strings.TrimSpace(string(first[0])), strings.TrimSpace(string(second[0])), "a value that was read is gone")
	})
}

func TestZoneServesOnAfterItsSplitIsGivenUp(t *testing.T) {
	simulate(t, 1, 5, nil, func(t *testing.T, c *cluster) {
		want := content{}
		ids := c.hosts[0].load(want, 100)
		backups := c.heal().Zones[0].Backups
		other := c.hosts[1+slices.IndexFunc(c.hosts[1:], func(h *host) bool { return !slices.Contains(backups, h.address) })]
		go func() {
			_, _ = c.hosts[0].node().MigrateRange(t.Context(), core.Range{First: ids[10], Last: ids[20]}, other.address)
		}()
		for ready := false; !ready; time.Sleep(100 * time.Microsecond) {
			c.etcd.mu.Lock()
			for key, e := range c.etcd.keys {
				var z directory.Zone
				ready = ready || strings.HasPrefix(key, "zone/") && json.Unmarshal(e.Value, &z) == nil && z.Pending && len(z.InSync()) > 0
			}
			c.etcd.mu.Unlock()
		}
		time.Sleep(7 * time.Millisecond)
		for _, h := range c.hosts { // Nobody reaches etcd for 5 s.
			c.net.cut(h.name(), etcdHost)
		}
		time.Sleep(5 * time.Second)
		for _, h := range []*host{other, c.hosts[0]} { // Nodes come back one by one.
			c.net.mu.Lock()
			delete(c.net.cuts, [2]string{h.name(), etcdHost})
			c.net.mu.Unlock()
			time.Sleep(500 * time.Millisecond)
		}
		c.net.mend()
		time.Sleep(5 * time.Minute)
		_, err := c.hosts[0].store().Get(t.Context(), ids[0])
		require.NoError(t, err)
	})
}

func TestSplitThatTimesOutLeavesNoReplicas(t *testing.T) {
	simulate(t, 1, 4, func(_ int, o *replication.Options) { o.Lease = 10 * time.Second }, func(t *testing.T, c *cluster) {
		want := content{}
		ids := c.hosts[0].load(want, 100)
		c.heal()
		time.Sleep(time.Second)
		grown := c.etcd.grown.Next()
		go func() {
			<-grown // The child's record is written, and the answer is late.
			c.net.cut("h0", etcdHost)
			time.Sleep(5 * time.Second)
			c.net.mend()
		}()
		_, err := c.hosts[0].node().MigrateRange(t.Context(), core.Range{First: ids[10], Last: ids[20]}, "h1:1")
		require.Error(t, err)
		time.Sleep(5 * time.Minute)
		require.Len(t, c.hosts[1].node().log.Zones(), 1, "the split failed with: %v", err)
	})
}

func TestMasterThatDeclinedAZoneIsAskedAgain(t *testing.T) {
	simulate(t, 1, 5, func(i int, o *replication.Options) {
		if o.Replicas, o.Roles = 2, replication.Backup; i < 3 {
			o.Roles = replication.Master
		}
	}, func(t *testing.T, c *cluster) {
		ids := c.hosts[0].load(content{}, 10)
		c.heal()
		isolate := func(master string) { c.net.cut(master, "h3"); c.net.cut(master, "h4") }
		isolate("h1")
		isolate("h2")
		c.powerOff(c.hosts[0])
		time.Sleep(time.Minute)
		last := c.at(c.status().Zones[0].Owner)
		c.net.mend()
		isolate(last.name()) // The other master now reaches everything.
		time.Sleep(5 * time.Minute)
		_, err := c.hosts[3-last.index].store().Get(t.Context(), ids[0])
		require.NoError(t, err)
	})
}

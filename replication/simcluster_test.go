package replication_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/network/inproc"
	"github.com/ramkeep/ramkeep/replication"
	"github.com/ramkeep/ramkeep/replication/internal/kv"
	"github.com/ramkeep/ramkeep/replication/placement"
)

// cluster is whole nodes under a simulated clock, on simulated disks. Unlike a killed
// process, a node that loses power here loses what it has not synced.
type cluster struct {
	t       *testing.T
	dice    *dice
	net     *simNet
	etcd    *simEtcd
	hosts   []*host
	adjust  func(host int, o *replication.Options)
	journal journal
}

// host is a machine, and the node that runs on it, if any.
type host struct {
	*cluster
	index   int
	address string
	device  *memory.Device
	// A call to the disk takes diskStall, and up to diskTime more.
	diskStall, diskTime atomic.Int64
	// No call to the disk returns while diskHung is set.
	diskHung atomic.Bool
	running  atomic.Pointer[process]
}

type process struct {
	*replication.Node
	log  *chunklog.Log
	plug *plug
}

type journal struct {
	sync.Mutex
	text bytes.Buffer
}

func (j *journal) Write(p []byte) (int, error) {
	j.Lock()
	defer j.Unlock()
	return j.text.Write(p)
}

func (j *journal) String() string {
	j.Lock()
	defer j.Unlock()
	return j.text.String()
}

// newCluster returns a cluster without hosts.
func newCluster(t *testing.T, seed uint64, adjust func(int, *replication.Options)) *cluster {
	dice := &dice{random: rand.New(rand.NewPCG(seed, 0))}
	net := &simNet{Transport: inproc.New(), dice: dice, cuts: map[[2]string]bool{}}
	return &cluster{t: t, dice: dice, net: net, etcd: newSimEtcd(dice), adjust: adjust}
}

// simulate runs a test on a cluster whose nodes are ready. adjust may be nil.
func simulate(t *testing.T, seed uint64, nodes int, adjust func(int, *replication.Options), test func(*testing.T, *cluster)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, seed, adjust)
		defer func() {
			if t.Failed() {
				t.Logf("seed %d:\n%s", seed, &c.journal)
			}
			c.powerOff(c.hosts...)
			time.Sleep(time.Minute) // Leases run out.
		}()
		for range nodes {
			c.add()
		}
		test(t, c)
	})
}

func (c *cluster) note(format string, args ...any) {
	fmt.Fprintf(&c.journal, "time=%s ==== %s\n", time.Now().Format("15:04:05.000"), fmt.Sprintf(format, args...))
}

// add returns a new host whose node is ready.
func (c *cluster) add() *host {
	h := &host{cluster: c, index: len(c.hosts), address: fmt.Sprintf("h%d:1", len(c.hosts))}
	h.diskTime.Store(int64(2 * time.Millisecond))
	c.hosts = append(c.hosts, h)
	h.wipe()
	require.NoError(c.t, h.start().Ready(c.t.Context()))
	return h
}

func (h *host) name() string { return fmt.Sprint("h", h.index) }

func (h *host) wipe() {
	var err error
	h.device, err = memory.New(memory.Options{})
	require.NoError(h.t, err)
}

func (h *host) start() *process {
	h.note("%s starts", h.name())
	h.diskHung.Store(false)
	p := &process{plug: &plug{simNet: h.net, host: h.name()}}
	logger := slog.New(slog.NewTextHandler(&h.journal, nil)).With("host", h.name())
	h.device.Intercept(func(memory.Call) error {
		for h.diskHung.Load() && !p.plug.pulled.Load() {
			time.Sleep(50 * time.Millisecond)
		}
		time.Sleep(time.Duration(h.diskStall.Load()) + h.dice.duration(time.Duration(h.diskTime.Load())))
		return nil
	})
	var err error
	p.log, err = chunklog.Open(h.t.Context(), h.device, chunklog.Options{
		ZoneSize: 1 << 20, SegmentSize: 64 << 10, WriteBufferSize: 256 << 10, PrimaryLogSize: 256 << 10, ScrubInterval: 20 * time.Second, Logger: logger,
	})
	require.NoError(h.t, err)
	options := replication.Options{Log: p.log, Transport: p.plug, PeerAddress: h.address, Placer: placement.Random(placement.Options{}), Logger: logger}
	if h.adjust != nil {
		h.adjust(h.index, &options)
	}
	etcd := h.etcd
	p.Node, err = replication.Start(h.t.Context(), options.WithMetadata(func(follow func(kv.Update)) kv.Store {
		return etcd.connect(func() bool { return p.plug.reaches(etcdHost) }, follow)
	}))
	require.NoError(h.t, err)
	h.running.Store(p)
	return p
}

// powerOff cuts the power of hosts at one instant.
func (c *cluster) powerOff(hosts ...*host) {
	var dead []*process
	for _, h := range hosts {
		if p := h.running.Swap(nil); p != nil {
			c.note("%s loses power", h.name())
			p.plug.pulled.Store(true)
			old := h.device
			h.device, dead = old.Crash(uint64(c.dice.intN(1<<30))), append(dead, p)
			old.Intercept(func(memory.Call) error { return core.ErrClosed })
		}
	}
	var closing sync.WaitGroup
	for _, p := range dead {
		closing.Go(func() { _, _ = p.Close(), p.log.Close() })
	}
	closing.Wait()
}

// stop is an orderly one.
func (h *host) stop() {
	h.note("%s stops", h.name())
	h.diskHung.Store(false)
	p := h.running.Swap(nil)
	require.NoError(h.t, p.Close())
	require.NoError(h.t, p.log.Close())
	h.device = h.device.Clone()
}

func (h *host) node() *process { return h.running.Load() }

func (h *host) store() *replication.Store { return h.node().Store() }

func (c *cluster) up() []*host {
	return slices.DeleteFunc(slices.Clone(c.hosts), func(h *host) bool { return h.node() == nil })
}

func (c *cluster) at(address string) *host {
	return c.hosts[slices.IndexFunc(c.hosts, func(h *host) bool { return h.address == address })]
}

func (c *cluster) status() replication.Status {
	status, err := c.up()[0].node().Status(c.t.Context())
	require.NoError(c.t, err)
	return status
}

// heal waits until the cluster is healthy, and holds no replica that it does not need.
func (c *cluster) heal() replication.Status {
	c.t.Helper()
	for deadline := time.Now().Add(3 * time.Minute); ; time.Sleep(250 * time.Millisecond) {
		status, surplus, up := c.status(), 0, 0
		for _, node := range status.Nodes {
			if surplus += node.Replicas; node.Up {
				up++
			}
		}
		for _, zone := range status.Zones {
			surplus -= len(zone.Backups) - len(zone.Behind)*len(c.hosts)
		}
		if status.Healthy && surplus == 0 && up == len(c.up()) {
			return status
		}
		require.True(c.t, time.Now().Before(deadline), "the cluster does not heal: %+v", status)
	}
}

func (c *cluster) copied() (bytes int64) {
	for _, node := range c.status().Nodes {
		bytes += node.CopiedBytes
	}
	return bytes
}

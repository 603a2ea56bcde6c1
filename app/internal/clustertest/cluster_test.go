//go:build linux

package clustertest

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

const (
	allRoles = "master backup superpeer"
	worker   = "master backup"
	replicas = 3

	pollInterval = 100 * time.Millisecond
)

// fiveNodes can lose two, of which one may be a superpeer.
var fiveNodes = []string{allRoles, allRoles, allRoles, worker, worker}

// fourNodes has just enough nodes to keep each zone's replicas off its master.
var fourNodes = fiveNodes[:4]

// smallAndQuick gives a few megabytes several zones, and makes faults pass in seconds.
var smallAndQuick = []string{
	"log.zone_size=1MiB", "log.segment_size=64KiB", "log.write_buffer_size=1MiB", "log.secondary_buffer_size=16KiB",
	"log.primary_log_size=4MiB", "log.version_buffer_budget=4MiB", "cluster.request_timeout=1s", "replication.replace_after=1s",
}

// layout describes a cluster.
type layout struct {
	// roles has those of each node, with spaces between them.
	roles []string
	// settings are for all nodes, and override smallAndQuick.
	settings []string
	// lease is by default as short as it can be.
	lease time.Duration
	// namespaces gives each node its own, and the cluster a network.
	namespaces bool
	// disks gives each node a file system of its own, which only that node can reach by its path.
	disks bool
}

// cluster is for the test's goroutine alone.
type cluster struct {
	t       *testing.T
	random  *rand.Rand
	lease   time.Duration
	nodes   []*node
	network *network
}

// startCluster returns once all nodes serve.
func startCluster(t *testing.T, l layout) *cluster {
	t.Helper()
	c := &cluster{t: t, random: seeded(t), lease: cmp.Or(l.lease, unlessRace(time.Second, 2*time.Second))}
	if l.namespaces {
		c.network = newNetwork(t)
	}
	var superpeers []string
	for _, roles := range l.roles {
		h := newHost(t)
		if l.namespaces {
			c.network.attach(h)
		}
		if l.disks {
			h.disk = newDisk(t, h)
		}
		n := newNode(t, h, strings.Fields(roles))
		if c.nodes = append(c.nodes, n); n.is("superpeer") {
			superpeers = append(superpeers, n.address)
		}
	}
	common := []string{"cluster.lease=" + c.lease.String()}
	if l.namespaces {
		common = append(common, "security.insecure=true")
	}
	if len(superpeers) > 0 {
		common = append(common, "cluster.superpeers="+tomlList(superpeers))
	}
	for _, n := range c.nodes {
		n.settings = slices.Concat(smallAndQuick, common, l.settings)
		n.start()
	}
	c.heal()
	return c
}

// note logs with the time, by which the nodes' logs can be matched.
func (c *cluster) note(format string, args ...any) {
	c.t.Helper()
	c.t.Logf("%s %s", time.Now().Format("15:04:05.000"), fmt.Sprintf(format, args...))
}

// await tries until there is no error. It fails at once if a node has crashed.
func (c *cluster) await(what string, try func() error) {
	c.t.Helper()
	c.poll(what, unlessRace(pollInterval, 3*pollInterval), try)
}

// within is await for what must happen within longestOutage of a fault.
func (c *cluster) within(fault time.Time, what string, try func() error) {
	c.t.Helper()
	deadline := fault.Add(unlessRace(longestOutage, 2*longestOutage))
	c.pollUntil(deadline, what, unlessRace(pollInterval, 3*pollInterval), try)
	c.note("waited %v for %s", time.Since(fault).Round(10*time.Millisecond), what)
}

func (c *cluster) poll(what string, interval time.Duration, try func() error) {
	c.t.Helper()
	c.pollUntil(time.Now().Add(patience), what, interval, try)
}

func (c *cluster) pollUntil(deadline time.Time, what string, interval time.Duration, try func() error) {
	c.t.Helper()
	for ; ; time.Sleep(interval) {
		err := try()
		if err == nil {
			return
		}
		for _, n := range c.nodes {
			if err := n.crashed(); err != nil && !n.rejoinIfForgotten() {
				require.NoError(c.t, err)
			}
		}
		if time.Now().After(deadline) {
			c.note("gave up waiting for %s: %v", what, err)
			c.t.FailNow()
		}
	}
}

// running returns the nodes that are neither down nor paused.
func (c *cluster) running() []*node {
	return slices.DeleteFunc(slices.Clone(c.nodes), func(n *node) bool { return n.process == nil || n.paused })
}

func (c *cluster) having(role string) []*node {
	return slices.DeleteFunc(slices.Clone(c.nodes), func(n *node) bool { return !n.is(role) })
}

func (c *cluster) superpeers() []*node { return c.having("superpeer") }

func (c *cluster) node(address string) *node {
	c.t.Helper()
	i := slices.IndexFunc(c.nodes, func(n *node) bool { return n.address == address })
	require.NotEqual(c.t, -1, i, "no node has the address %q", address)
	return c.nodes[i]
}

// heal waits until the running nodes, but for those that are cut off, serve all zones with
// all replicas, and have given up on the other nodes. The cluster must call itself healthy just if
// no superpeer is among those others.
func (c *cluster) heal(cutOff ...*node) (status replication.Status) {
	c.t.Helper()
	live := without(c.running(), cutOff...)
	c.await("the cluster to heal", func() (err error) {
		if status, err = pick(c.random, live).status(); err != nil {
			return err
		}
		if err := fullyReplicated(status, live); err != nil {
			return fmt.Errorf("%w\n%+v", err, status.Nodes)
		}
		if absent := without(c.superpeers(), live...); status.Healthy != (len(absent) == 0) {
			return fmt.Errorf("healthy is %t without the superpeers %v: %q", status.Healthy, absent, status.Reasons)
		}
		for _, n := range live {
			if err := n.call(expect("PONG"), "PING"); err != nil {
				return fmt.Errorf("%s: %w", n, err)
			}
		}
		return nil
	})
	return status
}

// fullyReplicated counts for itself, whatever the cluster thinks of its health.
func fullyReplicated(status replication.Status, live []*node) error {
	var up, want []string
	backups := 0
	for _, n := range status.Nodes {
		if n.Up {
			up = append(up, n.Address)
		}
		if n.Up && !n.Draining && slices.Contains(n.Roles, "backup") {
			backups++
		}
	}
	for _, n := range live {
		want = append(want, n.address)
	}
	slices.Sort(up)
	if slices.Sort(want); !slices.Equal(up, want) {
		return fmt.Errorf("%v are up in place of %v: %s", up, want, status.Problem)
	}
	for _, z := range status.Zones {
		if !z.Served || z.Problem != "" || len(z.Backups) < min(replicas, backups) {
			return fmt.Errorf("a zone is not in order: %+v", z)
		}
	}
	if status.Problem != "" {
		return fmt.Errorf("the node cannot vouch for the status: %s", status.Problem)
	}
	return nil
}

func (c *cluster) coordinator() (found *node) {
	c.t.Helper()
	c.await("a coordinator", func() error {
		status := c.heal()
		i := slices.IndexFunc(status.Nodes, func(n replication.NodeStatus) bool { return n.Coordinator })
		if i < 0 {
			return fmt.Errorf("there is none among %+v", status.Nodes)
		}
		found = c.node(status.Nodes[i].Address)
		return nil
	})
	return found
}

func (n *node) status() (replication.Status, error) {
	return ask[replication.Status](n, "RAMKEEP.STATUS")
}

// ownerOf returns whom a node takes for the master of a chunk, also while that recovers it.
func (n *node) ownerOf(id core.ChunkID) (owner string, err error) {
	err = n.call(func(r *resp.ReplyReader) error {
		fields, err := r.Array()
		for ; err == nil && fields > 0; fields-- {
			var field []byte
			field, _, err = r.Bulk()
			owner = string(field)
		}
		return err
	}, "CHUNK.LOCATE", id.String())
	return owner, err
}

// move repeats a command that moves zones until it has done all its work. A failover may
// cut it short.
func (c *cluster) move(args ...string) (moved replication.Moved) {
	c.t.Helper()
	c.await(strings.Join(args, " "), func() (err error) {
		if moved, err = ask[replication.Moved](pick(c.random, c.running()), args...); err != nil {
			c.note("%v: %v", args, err)
		}
		return err
	})
	return moved
}

func covers(z replication.ZoneStatus, id core.ChunkID) bool {
	return slices.ContainsFunc(z.Ranges, func(r core.Range) bool { return r.Contains(id) })
}

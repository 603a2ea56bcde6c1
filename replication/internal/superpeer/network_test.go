package superpeer

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/replication/internal/hosts"
	"github.com/ramkeep/ramkeep/replication/internal/hosts/hoststest"
)

// newNamedNodes returns superpeers that know each other by a host name.
func newNamedNodes(t *testing.T, count int) ([]*node, *hoststest.Name) {
	name, cache := hoststest.NewName(), hosts.NewCache()
	t.Cleanup(cache.Close)
	nodes := newNodes(t, count)
	for _, n := range nodes {
		n.Address, n.Hosts = name.For(n.Address), cache
	}
	list(nodes...)
	return nodes, name
}

// renewsLeases checks the requests that followers pass on to the leader outside raft.
func renewsLeases(nodes ...*node) {
	for _, n := range nodes {
		n.retry(func(ctx context.Context) error {
			lease, err := n.Client().Grant(ctx, 60)
			if err == nil {
				_, err = n.Client().KeepAliveOnce(ctx, lease.ID)
			}
			return err
		})
	}
}

func TestSuperpeersIgnoreTheProxy(t *testing.T) {
	t.Parallel()
	nodes, _ := newNamedNodes(t, 3)
	start(nodes...)
	nodes[0].put("direct")
	nodes[2].stop()
	start(nodes[2])
	renewsLeases(nodes...)
	requireHealth(t, Checkup{Superpeers: nodes[0].Superpeers}, 1)
	require.Zero(t, proxied.Load())
}

func TestSuperpeersElectALeaderWithoutTheNameServer(t *testing.T) {
	t.Parallel()
	nodes, name := newNamedNodes(t, 3)
	start(nodes...)
	name.Set(hoststest.Silent)
	var left []*node
	leader := nodes[0].leader(nodes)
	for _, n := range nodes {
		if n != leader {
			left = append(left, n)
		}
	}
	leader.stop()
	renewsLeases(left...)
	requireHealth(t, Checkup{Superpeers: leader.Superpeers, Hosts: leader.Hosts}, 0, leader.Address)
}

func TestANameThatDoesNotResolveLeavesTheListInDoubt(t *testing.T) {
	t.Parallel()
	name := hoststest.NewName()
	name.Set(hoststest.Denying)
	superpeers := []string{name.For("127.0.0.1:7000"), "localhost:7010"}
	_, err := Listed(t.Context(), "127.0.0.1:7000", superpeers)
	require.ErrorContains(t, err, "does not resolve")
	entry, err := Listed(t.Context(), "127.0.0.1:7010", superpeers)
	require.NoError(t, err)
	require.Equal(t, "localhost:7010", entry)

	n := newNode(t)
	n.Superpeers = []string{n.Address, superpeers[0]}
	n.begin()
	n.waitsFor(superpeers[0] + " (its name does not resolve)")
}

func TestAllSuperpeersMove(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 3)
	start(nodes...)
	nodes[0].put("kept")
	stop(nodes...)

	for _, n := range nodes {
		n.Address = freeAddress(t)
	}
	list(nodes...)
	nodes[0].begin()
	nodes[0].waitsFor("if they have moved, correct cluster.superpeers")
	start(nodes[:2]...)
	start(nodes[2])
	requireCluster(t, "kept", nodes...)
	renewsLeases(nodes...)
	stop(nodes...)

	nodes[0].Address, nodes[1].Address, nodes[2].Address = nodes[1].Address, nodes[2].Address, nodes[0].Address
	start(nodes...)
	requireCluster(t, "kept", nodes...)
	renewsLeases(nodes...)
	requireHealth(t, Checkup{Superpeers: nodes[0].Superpeers}, 1)
}

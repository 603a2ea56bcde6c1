package hosts_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/network/tcp"
	"github.com/ramkeep/ramkeep/replication"
	"github.com/ramkeep/ramkeep/replication/internal/hosts/hoststest"
	"github.com/ramkeep/ramkeep/replication/internal/superpeer"
	"github.com/ramkeep/ramkeep/replication/placement"
)

const patience = 40 * time.Second

// node is a whole node on loopback, with a real etcd.
type node struct {
	*replication.Node
	options replication.Options
	device  *memory.Device
}

func newNode(t *testing.T) *node {
	device, err := memory.New(memory.Options{})
	require.NoError(t, err)
	return newNodeOn(t, device)
}

// newNodeOn takes a block of ports below the ephemeral ones. The first stays bound, which keeps other tests off it.
func newNodeOn(t *testing.T, device *memory.Device) *node {
	log, err := chunklog.Open(t.Context(), device, chunklog.Options{ZoneSize: 1 << 20, SegmentSize: 64 << 10})
	require.NoError(t, err)
	t.Cleanup(func() { _ = log.Close() })
	for range 100 {
		port := 12000 + 10*rand.IntN(800)
		claim, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
		if err != nil {
			continue
		}
		t.Cleanup(func() { _ = claim.Close() })
		return &node{device: device, options: replication.Options{
			Log: log, Transport: tcp.New(), Placer: placement.Random(placement.Options{}), MetadataDir: t.TempDir(),
			Address: claim.Addr().String(), PeerAddress: fmt.Sprint("127.0.0.1:", port+1),
		}}
	}
	t.Fatal("no free ports")
	return nil
}

func start(t *testing.T, nodes ...*node) {
	for _, n := range nodes {
		started, err := replication.Start(t.Context(), n.options)
		require.NoError(t, err)
		t.Cleanup(func() { _ = started.Close() })
		n.Node = started
	}
}

func awaitReady(t *testing.T, nodes ...*node) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	for _, n := range nodes {
		require.NoError(t, n.Ready(ctx), "%v", n.Err())
	}
}

func (n *node) awaitError(t *testing.T, words string) {
	t.Helper()
	require.EventuallyWithT(t, func(c *assert.CollectT) { require.ErrorContains(c, n.Err(), words) },
		patience, 10*time.Millisecond)
}

func TestZonesFailOverWhileTheNameServerIsSilent(t *testing.T) {
	t.Parallel()
	var nodes []*node
	var names []*hoststest.Name
	for range 4 {
		n, name := newNode(t), hoststest.NewName()
		n.options.Address, n.options.PeerAddress = name.For(n.options.Address), name.For(n.options.PeerAddress)
		nodes, names = append(nodes, n), append(names, name)
	}
	for _, n := range nodes {
		n.options.Superpeers = []string{nodes[0].options.Address, nodes[1].options.Address, nodes[2].options.Address}
	}
	start(t, nodes...)
	awaitReady(t, nodes...)
	ids, err := nodes[0].Store().Create(t.Context(), []byte("kept"))
	require.NoError(t, err)

	for _, name := range names {
		name.Set(hoststest.Silent)
	}
	require.NoError(t, nodes[0].Close())
	for _, n := range nodes[1:] {
		require.EventuallyWithT(t, func(c *assert.CollectT) {
			values, err := n.Store().Get(t.Context(), ids...)
			require.NoError(c, err)
			require.Equal(c, "kept", string(values[0]))
			_, err = n.Store().Create(t.Context(), []byte("more"))
			require.NoError(c, err)
		}, patience, 50*time.Millisecond)
	}
}

func TestASuperpeerWhoseEntryDoesNotResolveWaitsForIt(t *testing.T) {
	t.Parallel()
	n, name := newNode(t), hoststest.NewName()
	n.options.Superpeers = []string{name.For(n.options.Address)}
	for _, reason := range []string{"waiting for a majority", "has been a superpeer"} {
		name.Set(hoststest.Denying)
		start(t, n)
		n.awaitError(t, reason)
		name.Set(hoststest.Answering)
		awaitReady(t, n)
		require.True(t, superpeer.HasServed(n.options.MetadataDir))
		require.NoError(t, n.Close())
	}
}

func TestANameThatDoesNotResolveKeepsNoOtherNodeFromStarting(t *testing.T) {
	t.Parallel()
	first, other, dead := newNode(t), newNode(t), hoststest.NewName()
	dead.Set(hoststest.Denying)
	other.options.Superpeers = []string{first.options.Address, dead.For(other.options.Address)}
	start(t, first, other)
	awaitReady(t, first, other)
	require.False(t, superpeer.HasServed(other.options.MetadataDir))
}

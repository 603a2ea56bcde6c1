package superpeer

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const patience = 40 * time.Second

// freeAddress returns a node address below the ephemeral ports. Its own port stays
// bound, which keeps other tests off the block while etcd's ports are free.
func freeAddress(t *testing.T) string {
	t.Helper()
	for range 100 {
		base := address{"127.0.0.1", 12000 + 10*rand.IntN(800)}
		claim, err := net.Listen("tcp", base.String())
		if err != nil {
			continue
		}
		t.Cleanup(func() { _ = claim.Close() })
		if isFree(base.plus(clientOffset)) && isFree(base.plus(peerOffset)) {
			return base.String()
		}
	}
	t.Fatal("no free ports")
	return ""
}

func isFree(hostPort string) bool {
	listener, err := net.Listen("tcp", hostPort)
	return err == nil && listener.Close() == nil
}

// node is a superpeer that can be started again and again.
type node struct {
	t *testing.T
	Config
	*Server
	started chan error
	cancel  context.CancelFunc

	mu      sync.Mutex
	reasons []string
}

func newNode(t *testing.T) *node {
	n := &node{t: t, Config: Config{Address: freeAddress(t), Dir: filepath.Join(t.TempDir(), "etcd")}}
	n.Waiting = func(reason string) {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.reasons = append(n.reasons, reason)
	}
	if os.Getenv("RAMKEEP_TEST_LOG") != "" {
		n.Logger = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelDebug})).With("node", n.Address)
	}
	t.Cleanup(n.stop)
	return n
}

func newNodes(t *testing.T, count int) []*node {
	nodes := make([]*node, count)
	for i := range nodes {
		nodes[i] = newNode(t)
	}
	list(nodes...)
	return nodes
}

// list gives each of the nodes the list of them all.
func list(nodes ...*node) {
	var addresses []string
	for _, n := range nodes {
		addresses = append(addresses, n.Address)
	}
	for _, n := range nodes {
		n.Superpeers = addresses
	}
}

func (n *node) begin() {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	n.started, n.cancel, n.reasons = make(chan error, 1), cancel, nil
	go func() {
		defer cancel()
		var err error
		n.Server, err = Start(ctx, n.Config)
		n.started <- err
	}()
}

func (n *node) finish() error {
	err := <-n.started
	n.started = nil
	return err
}

func (n *node) try() error {
	n.begin()
	return n.finish()
}

// start starts the nodes that have not begun to, and waits for all.
func start(nodes ...*node) {
	for _, n := range nodes {
		if n.started == nil {
			n.begin()
		}
	}
	for _, n := range nodes {
		n.t.Helper()
		require.NoError(n.t, n.finish())
	}
}

func (n *node) stop() {
	if n.started != nil {
		n.cancel()
		_ = n.finish()
	}
	if n.Server != nil {
		require.NoError(n.t, n.Close())
		n.Server = nil
	}
}

func stop(nodes ...*node) {
	var stopping sync.WaitGroup
	for _, n := range nodes {
		stopping.Go(n.stop)
	}
	stopping.Wait()
}

func (n *node) wipe() {
	n.stop()
	require.NoError(n.t, os.RemoveAll(n.Dir))
}

func (n *node) waitsFor(words string) {
	n.t.Helper()
	require.Eventually(n.t, func() bool {
		n.mu.Lock()
		defer n.mu.Unlock()
		return slices.ContainsFunc(n.reasons, func(reason string) bool { return strings.Contains(reason, words) })
	}, patience, 10*time.Millisecond, "never waited for %q", words)
}

// retry runs a request until it gets through, since leaders come and go.
func (n *node) retry(request func(context.Context) error) {
	n.t.Helper()
	var err error
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
		err = request(ctx)
		cancel()
		if err == nil {
			return
		}
	}
	require.NoError(n.t, err)
}

func (n *node) put(value string) {
	n.t.Helper()
	n.retry(func(ctx context.Context) error {
		_, err := n.Client().Put(ctx, "key", value)
		return err
	})
}

func (n *node) get() (value string) {
	n.t.Helper()
	n.retry(func(ctx context.Context) error {
		response, err := n.Client().Get(ctx, "key")
		if err == nil && len(response.Kvs) > 0 {
			value = string(response.Kvs[0].Value)
		}
		return err
	})
	return value
}

func (n *node) id() uint64 { return uint64(n.member.etcd.MemberID()) }

// requireCluster checks that the nodes, and no others, vote in one cluster with a value.
func requireCluster(t *testing.T, value string, nodes ...*node) {
	t.Helper()
	var want []string
	for _, n := range nodes {
		want = append(want, fmt.Sprint(n.id(), false))
	}
	for _, n := range nodes {
		require.Equal(t, value, n.get())
		var got []string
		for _, member := range n.member.etcd.Cluster().Members() {
			got = append(got, fmt.Sprint(uint64(member.ID), member.IsLearner))
		}
		require.ElementsMatch(t, want, got)
		require.NoError(t, n.Err())
	}
}

// leader returns the one of the nodes that n takes for the leader.
func (n *node) leader(nodes []*node) *node {
	n.t.Helper()
	i := -1
	require.Eventually(n.t, func() bool {
		i = slices.IndexFunc(nodes, func(other *node) bool { return other.id() == n.member.etcd.Lead() })
		return i >= 0
	}, patience, 10*time.Millisecond)
	return nodes[i]
}

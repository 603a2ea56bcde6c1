package superpeer

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestFirstStartAndRestart(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 3)
	for _, n := range nodes {
		n.Superpeers = strings.Fields(strings.ReplaceAll(strings.Join(n.Superpeers, " "), "127.0.0.1", "localhost"))
	}
	nodes[0].Address = nodes[0].Superpeers[0]
	start(nodes...)
	nodes[0].put("kept")
	nodes[1].retry(func(ctx context.Context) error {
		lease, err := nodes[1].Client().Grant(ctx, 2)
		if err == nil {
			require.EqualValues(t, 2, lease.TTL)
		}
		return err
	})

	began := time.Now()
	stop(nodes...)
	require.Less(t, time.Since(began), 2*time.Second)

	nodes[0].begin()
	nodes[0].waitsFor("no answer from " + nodes[0].Superpeers[1])
	began = time.Now()
	nodes[0].cancel()
	require.ErrorIs(t, nodes[0].finish(), context.Canceled)
	require.Less(t, time.Since(began), 2*time.Second)

	start(nodes...)
	requireCluster(t, "kept", nodes...)
}

func TestLateForTheFirstStart(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 3)
	nodes[2].begin()
	nodes[2].waitsFor("2 of the 3 superpeers")
	start(nodes[1:]...)
	nodes[1].put("early")
	start(nodes[0])
	requireCluster(t, "early", nodes...)
}

func TestWipedWhileAllAreDown(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 3)
	start(nodes...)
	nodes[0].put("kept")
	old := nodes[0].id()
	stop(nodes...)
	nodes[0].wipe()

	nodes[0].begin()
	nodes[0].waitsFor("superpeers to start")
	nodes[1].begin()
	nodes[0].waitsFor("has no data")
	start(nodes...)
	require.NotEqual(t, old, nodes[0].id())
	requireCluster(t, "kept", nodes...)
}

func TestReplaceByAnotherAddress(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 3)
	start(nodes...)
	nodes[0].put("kept")
	dead, next := nodes[2], newNode(t)
	dead.stop()
	list(nodes[0], nodes[1], next)
	start(next)
	requireCluster(t, "kept", nodes[0], nodes[1], next)

	err := dead.try()
	require.ErrorContains(t, err, "was removed")
	require.ErrorContains(t, err, dead.Dir)
}

func TestGrowFromOne(t *testing.T) {
	t.Parallel()
	first := newNode(t)
	start(first)
	first.put("kept")
	second, third := newNode(t), newNode(t)
	list(first, second, third)
	start(second, third)
	requireCluster(t, "kept", first, second, third)

	first.stop()
	second.put("without the first")
	start(first)
	requireCluster(t, "without the first", first, second, third)
}

func TestOldMemberMeetsANewCluster(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 3)
	start(nodes...)
	nodes[0].put("old")
	stop(nodes...)
	nodes[1].wipe()
	nodes[2].wipe()
	start(nodes[1:]...)
	require.Empty(t, nodes[1].get())
	nodes[1].put("new")

	require.ErrorContains(t, nodes[0].try(), "another cluster")
	nodes[0].wipe()
	start(nodes[0])
	requireCluster(t, "new", nodes...)
}

func TestRemovedWhileRunning(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 3)
	start(nodes...)
	victim := nodes[2]
	nodes[0].retry(func(ctx context.Context) error {
		if nodes[0].member.etcd.IsIDRemoved(victim.id()) {
			return nil
		}
		_, err := nodes[0].Client().MemberRemove(ctx, victim.id())
		return err
	})
	select {
	case <-victim.Done():
		require.ErrorContains(t, victim.Err(), "was removed")
	case <-time.After(patience):
		t.Fatal("still running")
	}
}

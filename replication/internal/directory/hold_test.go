package directory

import (
	"context"
	"log/slog"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/replication/internal/kv"
)

const testTTL = 2 * time.Second

// gate blocks those who pass while it is shut.
type gate struct{ opened atomic.Pointer[chan struct{}] }

func (g *gate) shut() { g.opened.Store(new(make(chan struct{}))) }

func (g *gate) open() {
	if opened := g.opened.Swap(nil); opened != nil {
		close(*opened)
	}
}

func (g *gate) pass() {
	if opened := g.opened.Load(); opened != nil {
		<-*opened
	}
}

func (g *gate) Write(p []byte) (int, error) {
	g.pass()
	return len(p), nil
}

// tenant is a node that holds a lease in a store in RAM. Its observer and its log can be blocked.
type tenant struct {
	*Directory
	lease         *Lease
	self          Process
	observer, log gate
	diskFailed    chan struct{}
	ended         chan error
}

func startTenant(t *testing.T) *tenant {
	n := &tenant{lease: NewLease(), diskFailed: make(chan struct{}), ended: make(chan error, 1)}
	n.Directory = New(func(Change) { n.observer.pass() })
	n.Connect(kv.NewMemory(n.Follow))
	member, err := n.Register(t.Context(), Applicant{Member: Member{Store: 1}})
	require.NoError(t, err)
	n.self = Process{Node: member.ID, Run: 1}
	tenancy := Tenancy{
		Process: n.self, Cluster: n.State().Cluster.ID, TTL: testTTL, DiskFailed: n.diskFailed,
		Logger: slog.New(slog.NewTextHandler(&n.log, nil)),
	}
	go func() { n.ended <- n.Hold(t.Context(), n.lease, tenancy) }()
	t.Cleanup(n.observer.open)
	t.Cleanup(n.log.open)
	synctest.Wait()
	require.True(t, n.lease.Held())
	return n
}

func (n *tenant) etcdLease() kv.Lease { return n.State().presences[n.self.Node].Lease }

func (n *tenant) requireHeldThroughout(t *testing.T) {
	t.Helper()
	for range 50 {
		time.Sleep(testTTL / 10)
		require.True(t, n.lease.Held())
	}
}

func TestASuspendedLeaseIsRevokedUntilItIsResumed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := startTenant(t)
		first := n.etcdLease()
		n.lease.Suspend()
		require.False(t, n.lease.Held())
		synctest.Wait()
		require.False(t, n.State().Runs(n.self))
		time.Sleep(3 * testTTL)
		require.False(t, n.State().Runs(n.self))

		n.lease.Resume()
		synctest.Wait()
		require.True(t, n.lease.Held())
		require.NotEqual(t, first, n.etcdLease())
	})
}

func TestRenewalsDoNotWaitForTheObserver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := startTenant(t)
		n.observer.shut()
		go func() { _, _ = n.Register(context.Background(), Applicant{Member: Member{Store: 2}}) }()
		n.requireHeldThroughout(t)

		close(n.diskFailed)
		n.requireHeldThroughout(t)
		n.observer.open()
		time.Sleep(testTTL)
		require.True(t, n.State().DiskFailed(n.self.Node))
	})
}

func TestRenewalsDoNotWaitForTheLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := startTenant(t)
		n.log.shut()
		require.NoError(t, n.store.Revoke(t.Context(), n.etcdLease()))
		n.requireHeldThroughout(t)
	})
}

func TestARevokedLeaseIsNotHeldUntilTheObserverHasCaughtUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := startTenant(t)
		n.observer.shut()
		go func() { _ = n.store.Revoke(context.Background(), n.etcdLease()) }()
		time.Sleep(testTTL/renewals + time.Millisecond)
		for range 50 {
			require.False(t, n.lease.Held())
			time.Sleep(testTTL / 10)
		}
		n.observer.open()
		n.requireHeldThroughout(t)
	})
}

func TestANodeStopsServingOnceAnotherProcessHasItsPlace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := startTenant(t)
		other := Presence{Process: Process{Node: n.self.Node, Run: 2}}
		modified := n.State().presences[n.self.Node].modified
		_, err := n.Commit(t.Context(), put(new(Transaction), presenceKey(n.self.Node), modified, other, 0))
		require.NoError(t, err)
		synctest.Wait()
		require.False(t, n.lease.Held())
		require.ErrorIs(t, <-n.ended, ErrEvicted)
	})
}

func TestANodeThatWasForgottenSaysSoAndCanRejoin(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := startTenant(t)
		n.lease.Suspend()
		synctest.Wait()
		_, err := n.Commit(t.Context(), new(Transaction).Forget(n.State().Member(n.self.Node)))
		require.NoError(t, err)
		n.lease.Resume()
		require.ErrorContains(t, <-n.ended, "has forgotten this node")

		returning := Applicant{Member: Member{Store: 1}, Cluster: n.State().Cluster.ID, HasZones: true}
		member, err := n.Register(t.Context(), returning)
		require.NoError(t, err)
		require.NotEqual(t, n.self.Node, member.ID)
	})
}

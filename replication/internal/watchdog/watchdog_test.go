package watchdog

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/quorum"
)

const lease = 2 * time.Second

// situation is what a fake node tells its watchdog. The zero value is a master with one idle zone and working peers.
type situation struct {
	log  error
	zone master.Usage
	// lock, if it is set, holds up surveys until it is closed.
	lock                                 chan struct{}
	committing, transferring             bool
	alone, unleased, backupStalled, full bool
}

type fakeNode struct {
	mu sync.Mutex
	situation
	count     int64
	suspended bool
}

func (n *fakeNode) now() situation {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.situation
}

func (n *fakeNode) become(s situation) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.situation = s
}

func (n *fakeNode) countIf(moving bool) int64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	if moving {
		n.count++
	}
	return n.count
}

func (n *fakeNode) Survey() master.Survey {
	s := n.now()
	if s.lock != nil {
		<-s.lock
	}
	s.zone.Backlog.Committed = uint64(n.countIf(s.committing))
	return master.Survey{Zones: []master.Usage{s.zone}}
}

func (n *fakeNode) setSuspended(suspended bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.suspended = suspended
}

func (n *fakeNode) isSuspended() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.suspended
}

func (n *fakeNode) LogStalled(time.Duration) error    { return n.now().log }
func (n *fakeNode) Leased() bool                      { return !n.now().unleased && !n.isSuspended() }
func (n *fakeNode) Transferred() int64                { return n.countIf(n.now().transferring) }
func (n *fakeNode) Backups(core.ZoneID) []core.NodeID { return []core.NodeID{2} }
func (n *fakeNode) Replaceable(context.Context) bool  { return !n.now().alone }
func (n *fakeNode) EtcdWritable(context.Context) bool { return !n.now().full }
func (n *fakeNode) Suspend()                          { n.setSuspended(true) }
func (n *fakeNode) Resume()                           { n.setSuspended(false) }
func (n *fakeNode) Describe(context.Context, []core.NodeID) (string, bool) {
	return "backup:1", n.now().backupStalled
}

func watch(t *testing.T, s situation) (*Watchdog, *fakeNode) {
	node := &fakeNode{situation: s}
	w := New(Config{
		Node: node, Lease: lease, CommitLimit: time.Minute, RecoveryLimit: 2 * time.Minute,
		Logger: slog.New(slog.DiscardHandler),
	})
	var running sync.WaitGroup
	running.Go(func() { w.Run(t.Context()) })
	t.Cleanup(running.Wait)
	time.Sleep(time.Millisecond) // The test then never looks at the very moment of a tick.
	return w, node
}

func TestVerdicts(t *testing.T) {
	var (
		unsent     = master.Usage{Backlog: quorum.Backlog{Pending: true}}
		unanswered = master.Usage{Backlog: quorum.Backlog{Pending: true, Awaited: []core.NodeID{2}}}
		unrecorded = master.Usage{Backlog: quorum.Backlog{Pending: true, Shortage: errors.New("a backup is gone")}}
		recovering = master.Usage{Recovering: true, Problem: "it is being recovered"}
	)
	const never = time.Hour
	for name, c := range map[string]struct {
		situation
		// The stall is found by this time, and not a lease earlier.
		by      time.Duration
		cause   Cause
		says    string
		givesUp bool
	}{
		"idle":                  {situation{}, never, 0, "", false},
		"busy":                  {situation{zone: unanswered, committing: true}, never, 0, "", false},
		"no lease":              {situation{zone: unrecorded, unleased: true}, never, 0, "", false},
		"a long recovery":       {situation{zone: recovering, transferring: true}, never, 0, "", false},
		"a batch is not sent":   {situation{zone: unsent}, 4 * lease, InProcess, "to be sent", true},
		"the same when alone":   {situation{zone: unsent, alone: true}, 4 * lease, InProcess, "to be sent", false},
		"the keeper is stuck":   {situation{zone: unrecorded}, 4 * lease, InProcess, "a backup is gone", true},
		"etcd is full":          {situation{zone: unrecorded, full: true}, 4 * lease, InCluster, "etcd takes no", false},
		"a backup is stalled":   {situation{zone: unanswered, backupStalled: true}, 4 * lease, InCluster, "backup:1", false},
		"a backup is only slow": {situation{zone: unanswered}, time.Minute + lease, InCluster, "backup:1", false},
		"a recovery is stuck":   {situation{zone: recovering}, 2*time.Minute + lease, InCluster, "being recovered", false},
		"the lock is held":      {situation{lock: make(chan struct{}), full: true}, 4 * lease, InProcess, "master's lock", true},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				release := func() {}
				if c.lock != nil {
					c.lock = make(chan struct{}) // Only a channel of the bubble lets its clock move.
					release = sync.OnceFunc(func() { close(c.lock) })
					defer release()
				}
				w, node := watch(t, c.situation)
				time.Sleep(c.by - lease)
				require.Nil(t, w.Stall())
				if c.by == never {
					return
				}
				time.Sleep(lease)
				require.NotNil(t, w.Stall())
				require.Equal(t, c.cause, w.Stall().Cause)
				require.ErrorContains(t, w.Stall().Err, c.says)
				time.Sleep(10 * lease)
				require.Equal(t, c.givesUp, node.isSuspended())
				w.Survey() // It does not wait for a lock that is known to be held.

				node.become(situation{})
				release()
				time.Sleep(lease)
				require.Nil(t, w.Stall())
				require.False(t, node.isSuspended())
			})
		})
	}
}

func TestLogThatLooksStalledRightAfterAPauseIsNoStall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, node := watch(t, situation{log: errors.New("a write has been in flight since before the pause")})
		time.Sleep(w.tick())
		require.Nil(t, w.Stall())
		node.become(situation{})
		time.Sleep(w.tick())
		require.Nil(t, w.Stall())
	})
}

func TestOnlyAStallOfTheLogThatLiesInThisNodeCostsItsLease(t *testing.T) {
	for cause, err := range map[Cause]error{
		InDisk: chunklog.ErrDeviceStalled, InCluster: chunklog.ErrVisitorStalled, InProcess: errors.New("a flush is due"),
	} {
		synctest.Test(t, func(t *testing.T) {
			w, node := watch(t, situation{log: err})
			time.Sleep(4 * lease)
			require.Equal(t, &Stall{cause, err}, w.Stall())
			require.Equal(t, cause != InCluster, node.isSuspended())
		})
	}
}

func TestStalledNodeTakesALeaseAgainWhenItsLastPeerStopsWorking(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stalled := situation{log: errors.New("the flusher sleeps")}
		_, node := watch(t, stalled)
		time.Sleep(2 * lease)
		require.True(t, node.isSuspended())
		stalled.alone = true
		node.become(stalled)
		time.Sleep(lease)
		require.False(t, node.isSuspended())
	})
}

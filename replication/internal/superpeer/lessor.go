package superpeer

import (
	"context"
	"slices"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/server/v3/etcdserver"
	"go.etcd.io/etcd/server/v3/lease"
)

const (
	// stallLimit is the longest that a leader may stand still and yet trust its leases' times. It is
	// the election timeout, and well below the shortest lease.
	stallLimit = electionTicks * heartbeat
	// pulseEvery is how often the leader notes that it is running.
	pulseEvery = 2 * heartbeat
	// confirmLimit leaves a majority with slow disks the time to confirm its leader.
	confirmLimit = 4 * stallLimit
)

// carefulLessor keeps a leader that has stalled from revoking the leases of healthy nodes.
//
// etcd's leader counts a lease's time on its own clock. When it wakes from a pause, or its disk does,
// all leases seem to have run out. It believes that it leads until it hears otherwise, and its proposals
// to revoke them are then passed on to the new leader, which has been renewing those very leases.
//
// So a lease is revoked only if a majority has confirmed this leader after the lease ran out. And a
// leader that has stalled starts all leases afresh, as a new leader does, since their holders had no way
// to renew them. Both only make leases last longer, which is always safe.
type carefulLessor struct {
	lease.Lessor
	// leads reports whether a majority takes this member for the leader, as of some time during the call.
	leads   func(context.Context) bool
	expired chan []*lease.Lease

	// mu orders promotions and demotions.
	mu      sync.Mutex
	primary bool
}

func newCarefulLessor(plain lease.Lessor, leads func(context.Context) bool) *carefulLessor {
	return &carefulLessor{Lessor: plain, leads: leads, expired: make(chan []*lease.Lease)}
}

// ExpiredLeasesC gives etcd the leases that it may revoke.
func (l *carefulLessor) ExpiredLeasesC() <-chan []*lease.Lease { return l.expired }

// Promote is called when this member has become the leader.
func (l *carefulLessor) Promote(extend time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.primary = true
	l.Lessor.Promote(extend)
}

// Demote is called when this member is not the leader.
func (l *carefulLessor) Demote() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.primary = false
	l.Lessor.Demote()
}

// restartLeases gives every lease its full time again, if this member leads.
func (l *carefulLessor) restartLeases() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.primary {
		l.Lessor.Demote() // This wakes the renewals that wait for a lease to be revoked.
		l.Lessor.Promote(stallLimit)
	}
}

// run passes on the leases that have truly run out, until the context ends.
func (l *carefulLessor) run(ctx context.Context) {
	pulse := time.NewTicker(pulseEvery)
	defer pulse.Stop()
	for awake := time.Now(); ; {
		var expired []*lease.Lease
		select {
		case expired = <-l.Lessor.ExpiredLeasesC():
		case <-pulse.C:
		case <-ctx.Done():
			return
		}
		stalled := time.Since(awake) > pulseEvery+stallLimit
		if stalled || len(expired) > 0 && !l.confirm(ctx) {
			l.restartLeases()
		}
		awake = time.Now()

		// A restart, or a change of leader, has given the leases time again.
		expired = slices.DeleteFunc(expired, func(candidate *lease.Lease) bool { return candidate.Remaining() > 0 })
		if len(expired) == 0 {
			continue
		}
		select {
		case l.expired <- expired:
		case <-ctx.Done():
			return
		}
	}
}

func (l *carefulLessor) confirm(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, confirmLimit)
	defer cancel()
	deadline, _ := ctx.Deadline()
	return l.leads(ctx) && time.Now().Before(deadline) // The process may have been paused after the answer.
}

// confirmLeader makes a linearizable read, which succeeds only once the member knows the current leader.
func confirmLeader(ctx context.Context, etcd *etcdserver.EtcdServer) bool {
	_, err := etcd.MemberList(ctx, &etcdserverpb.MemberListRequest{Linearizable: true})
	return err == nil && etcd.Leader() == etcd.MemberID()
}

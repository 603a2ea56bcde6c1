package directory

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/ramkeep/ramkeep/core/logqueue"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/kv"
)

const (
	// renewals is how often a lease is renewed in its term.
	renewals = 6
	// drift is the share of a lease that is left unused, for clocks that differ in rate.
	drift = 20
	// farewellTimeout bounds the effort to end a lease early.
	farewellTimeout = 500 * time.Millisecond
)

// ErrEvicted reports a node that may no longer take part under its ID.
var ErrEvicted = errors.New("another process has taken this node's place, or the cluster's metadata were replaced")

// errForgotten reports a node that is no longer a member of its cluster.
var errForgotten = errors.New("the cluster has forgotten this node, since it lost its lease while it was drained " +
	"or another node had its address; start it again to rejoin as a new node")

// Tenancy says who holds a lease, and how.
type Tenancy struct {
	Process Process
	// Predecessor is an earlier process of the node that is known to be gone, if etcd may still show one.
	Predecessor Process
	Cluster     uint64
	TTL         time.Duration
	// DiskFailed is closed once that has happened.
	DiskFailed <-chan struct{}
	Logger     *slog.Logger
}

// Hold keeps a process present until the context ends. It takes the place of its
// predecessor, and of no other. If the lease runs out, it gets
// another: the zones that nobody has taken meanwhile are still its own.
//
// Zones are taken from a process only while its presence is missing from etcd. So the lease counts
// as held only after the observer has returned from a state that shows the presence under the current
// etcd lease: by then it has also seen what became of the zones before. As long as that presence stays,
// there is nothing more to learn, and renewals wait neither for the observer nor for the logger.
func (d *Directory) Hold(ctx context.Context, lease *Lease, t Tenancy) error {
	var flushLog func()
	t.Logger, flushLog = logqueue.Wrap(t.Logger)
	defer flushLog()
	h := holder{Directory: d, Tenancy: t, lease: lease}
	defer h.giveUp(ctx)
	for ctx.Err() == nil {
		if lease.Suspended() {
			h.giveUp(ctx)
			h.lapsed = h.everHeld
			select {
			case <-lease.toggled:
			case <-ctx.Done():
			}
			continue
		}
		switch err := h.renew(ctx); {
		case err == nil:
			h.rest(ctx)
		case errors.Is(err, ErrEvicted), errors.Is(err, errForgotten), errors.Is(err, kv.ErrRefused):
			return err
		case errors.Is(err, kv.ErrLeaseGone):
			h.forget()
			h.noteLapse(err)
		case ctx.Err() == nil:
			h.noteLapse(err)
			_ = event.Sleep(ctx, t.TTL/renewals/10, nil)
		}
	}
	return nil
}

func (d *Directory) revoke(ctx context.Context, id kv.Lease) {
	if id != 0 {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), farewellTimeout)
		defer cancel()
		_ = d.store.Revoke(ctx, id) // It runs out by itself.
	}
}

// holder is the state of one call of Hold.
type holder struct {
	*Directory
	Tenancy
	lease *Lease
	// id is the lease in etcd, or 0. appeared says that the observer has seen the presence under it.
	id       kv.Lease
	appeared bool

	everHeld, lapsed bool
}

// forget stops the node from serving, and makes the next renewal start from the beginning.
func (h *holder) forget() {
	h.lease.end()
	h.id, h.appeared = 0, false
}

// giveUp also ends the lease in etcd, which is safe only after the node has stopped serving.
func (h *holder) giveUp(ctx context.Context) {
	id := h.id
	h.forget()
	h.revoke(ctx, id)
}

func (h *holder) noteLapse(cause error) {
	h.lease.obstacle.Store(&cause)
	if !h.lease.Held() && h.everHeld && !h.lapsed {
		h.lapsed = true
		h.Logger.Warn("not serving: the lease cannot be renewed", "error", cause)
	}
}

// rest waits for the next renewal. It ends early if the lease is suspended or the presence has gone.
func (h *holder) rest(ctx context.Context) {
	due := time.NewTimer(h.TTL / renewals)
	defer due.Stop()
	for {
		changed := h.Changed()
		if h.lease.Suspended() || !h.presentIn(h.State()) {
			return
		}
		select {
		case <-changed:
		case <-h.lease.toggled:
		case <-due.C:
			return
		case <-ctx.Done():
			return
		}
	}
}

func (h *holder) renew(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 2*h.TTL)
	defer cancel()
	if state := h.State(); h.appeared && !h.presentIn(state) {
		h.giveUp(ctx)
		return cmp.Or(h.evictionIn(state), kv.ErrLeaseGone)
	}
	if !h.appeared {
		if err := h.appear(ctx); err != nil {
			return err
		}
	}
	since, err := h.store.Renew(ctx, h.id)
	if err != nil {
		return err
	}
	h.lease.extend(since.Add(h.TTL - h.TTL/drift))
	if h.lapsed && h.lease.Held() {
		h.Logger.Info("serving again: the lease is renewed")
		h.lapsed = false
	}
	h.everHeld = true

	if state := h.State(); h.presentIn(state) && h.diskFailed() && !state.DiskFailed(h.Process.Node) {
		// A commit waits for the observer, so it gets only the time that the lease can spare.
		ctx, cancel := context.WithTimeout(ctx, h.TTL/renewals)
		defer cancel()
		_ = h.putPresence(ctx, state) // If this fails, the next renewal tries again.
	}
	return nil
}

// appear returns once the observer has seen the process present under the current lease.
func (h *holder) appear(ctx context.Context) error {
	if h.id == 0 {
		// A node whose observer is stuck could not serve, and must not show up to be given zones.
		if _, err := h.Sync(ctx); err != nil {
			return err
		}
		id, err := h.store.Grant(ctx, h.TTL)
		if err != nil {
			return err
		}
		h.id = id
	}
	for {
		state := h.observed.Load()
		if err := h.evictionIn(state); err != nil {
			return err
		}
		if h.presentIn(state) {
			h.appeared = true
			return nil
		}
		if err := h.putPresence(ctx, state); err != nil {
			return err
		}
	}
}

// putPresence replaces the presence that a state shows, unless that has changed since.
func (h *holder) putPresence(ctx context.Context, state *State) error {
	var modified kv.Revision
	if current := state.presences[h.Process.Node]; current != nil {
		modified = current.modified
	}
	presence := Presence{Process: h.Process, Lease: h.id, DiskFailed: h.diskFailed()}
	_, err := h.Commit(ctx, put(new(Transaction), presenceKey(h.Process.Node), modified, presence, h.id))
	return err
}

func (h *holder) diskFailed() bool {
	select {
	case <-h.DiskFailed:
		return true
	default:
		return false
	}
}

// presentIn reports whether a state shows the process as a member, under the current lease.
func (h *holder) presentIn(state *State) bool {
	return h.evictionIn(state) == nil && state.Runs(h.Process) && state.presences[h.Process.Node].Lease == h.id
}

// evictionIn returns an error if the cluster is another one, has forgotten the node, or has another process of it.
func (h *holder) evictionIn(state *State) error {
	switch current := state.presences[h.Process.Node]; {
	case state.Cluster == nil || state.Cluster.ID != h.Cluster:
		return ErrEvicted
	case state.Member(h.Process.Node) == nil:
		return errForgotten
	case current != nil && current.Process != h.Process && current.Process != h.Predecessor:
		return ErrEvicted
	default:
		return nil
	}
}

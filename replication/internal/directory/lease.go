package directory

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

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

// Lease is a process's right to serve the zones that it owns. It is safe for
// concurrent use.
type Lease struct {
	born time.Time
	// until is how long after born the right lasts.
	until   atomic.Int64
	renewed event.Event
}

// NewLease returns a lease that is not held yet.
func NewLease() *Lease { return &Lease{born: time.Now()} }

// Held reports whether nobody else can have been given this process's zones, but for
// those that the directory has told of.
func (l *Lease) Held() bool { return int64(time.Since(l.born)) < l.until.Load() }

// Renewed returns a channel that the next renewal closes.
func (l *Lease) Renewed() <-chan struct{} { return l.renewed.Next() }

// Tenancy says who holds a lease, and how.
type Tenancy struct {
	Process Process
	Cluster uint64
	TTL     time.Duration
	// DiskFailed is closed once that has happened.
	DiskFailed <-chan struct{}
	Logger     *slog.Logger
}

// Hold keeps a process present until the context ends. It takes the place of the
// node's last process, which the caller knows to be gone. If the lease runs out,
// it gets another: the zones that nobody has taken meanwhile are still its own.
func (d *Directory) Hold(ctx context.Context, lease *Lease, t Tenancy) error {
	h := holder{Directory: d, Tenancy: t, lease: lease}
	if old := d.State().presences[t.Process.Node]; old != nil {
		h.predecessor = old.Process
	}
	defer func() {
		lease.until.Store(0)
		d.revoke(ctx, h.id)
	}()
	for ctx.Err() == nil {
		switch err := h.renew(ctx); {
		case err == nil:
			_ = event.Sleep(ctx, t.TTL/renewals, nil)
		case errors.Is(err, ErrEvicted):
			return err
		case errors.Is(err, kv.ErrLeaseGone):
			h.id = 0
		case ctx.Err() == nil:
			if !lease.Held() && h.everHeld && !h.lapsed {
				h.lapsed = true
				t.Logger.Warn("not serving: the lease cannot be renewed", "error", err)
			}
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

type holder struct {
	*Directory
	Tenancy
	lease            *Lease
	id               kv.Lease
	predecessor      Process
	everHeld, lapsed bool
}

func (h *holder) renew(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(ctx, 2*h.TTL)
	defer cancel()
	if h.id == 0 {
		if h.id, err = h.store.Grant(ctx, h.TTL); err != nil {
			return err
		}
	}
	if err := h.appear(ctx); err != nil {
		return err
	}
	since, err := h.store.Renew(ctx, h.id)
	if err != nil {
		return err
	}
	h.lease.until.Store(int64(since.Sub(h.lease.born) + h.TTL - h.TTL/drift))
	h.lease.renewed.Fire()
	if h.lapsed {
		h.Logger.Info("serving again: the lease is renewed")
	}
	h.everHeld, h.lapsed = true, false
	return nil
}

// appear returns once the directory shows the process present with this lease. By
// then it has also shown all that happened to its zones while it was not.
func (h *holder) appear(ctx context.Context) error {
	want := Presence{Process: h.Process, Lease: h.id}
	select {
	case <-h.DiskFailed:
		want.DiskFailed = true
	default:
	}
	for {
		state := h.Observed()
		current := state.presences[h.Process.Node]
		if current != nil {
			want.modified = current.modified
		} else {
			want.modified = 0
		}
		switch {
		case state.Cluster == nil || state.Cluster.ID != h.Cluster:
			return ErrEvicted
		case current != nil && current.Process != h.Process && current.Process != h.predecessor:
			return ErrEvicted
		case current != nil && *current == want && state.Member(h.Process.Node) != nil:
			return nil
		}
		t := put(new(Transaction), presenceKey(h.Process.Node), want.modified, want, h.id)
		if state.Member(h.Process.Node) == nil { // It was forgotten while it was down.
			return ErrEvicted
		}
		if _, err := h.Commit(ctx, t); err != nil {
			return err
		}
	}
}

// AwaitRebuild shows a node as stranded until the metadata may have a place for it,
// or may have become another cluster's for good.
func (d *Directory) AwaitRebuild(ctx context.Context, node Stranded, ttl time.Duration) error {
	var lease kv.Lease
	defer func() { d.revoke(ctx, lease) }()
	for {
		changed, state := d.Changed(), d.State()
		if c := state.Cluster; c != nil && !c.Rebuilding && (state.HasZones() || state.MemberOf(node.Identity.Store) != nil || node.Blank) {
			return nil
		}
		var err error
		if lease == 0 {
			lease, err = d.store.Grant(ctx, ttl)
		} else if state.Stranded[node.Identity.Store] == nil {
			_, err = d.Commit(ctx, put(new(Transaction), strandedKey(node.Identity.Store), 0, node, lease))
		} else if _, err = d.store.Renew(ctx, lease); err == nil {
			err = event.Sleep(ctx, ttl/renewals, changed)
		}
		if errors.Is(err, kv.ErrLeaseGone) {
			lease = 0
		} else if err != nil {
			return err
		}
	}
}

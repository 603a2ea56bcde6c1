package directory

import (
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/replication/internal/event"
)

// Lease is a process's right to serve the zones that it owns. [Directory.Hold] gets and renews it.
// It is safe for concurrent use.
type Lease struct {
	born time.Time
	// until is how long after born the right lasts.
	until     atomic.Int64
	suspended atomic.Bool
	// toggled rings when suspended may have changed.
	toggled  event.Bell
	renewed  event.Event
	obstacle atomic.Pointer[error]
}

// NewLease returns a lease that is not held yet.
func NewLease() *Lease { return &Lease{born: time.Now(), toggled: event.NewBell()} }

// Held reports whether nobody else can have been given this process's zones, but for
// those that the directory has told of.
func (l *Lease) Held() bool {
	return !l.suspended.Load() && int64(time.Since(l.born)) < l.until.Load()
}

// Renewed returns a channel that the next renewal closes.
func (l *Lease) Renewed() <-chan struct{} { return l.renewed.Next() }

// Suspend gives the lease up, so that the node's zones fail over. Held is false at once, and the lease
// is revoked in the background. Suspend never blocks, and calling it again does nothing.
func (l *Lease) Suspend() {
	l.suspended.Store(true)
	l.toggled.Ring()
}

// Resume undoes Suspend. The node gets a new lease, and keeps the zones that nobody has taken
// meanwhile. Resume never blocks, and does nothing to a lease that is not suspended.
func (l *Lease) Resume() {
	l.suspended.Store(false)
	l.toggled.Ring()
}

// Suspended reports whether Suspend was called, and Resume has not been since.
func (l *Lease) Suspended() bool { return l.suspended.Load() }

// Obstacle returns why the last try to get or renew the lease failed, or nil if it did not.
func (l *Lease) Obstacle() error {
	if err := l.obstacle.Load(); err != nil {
		return *err
	}
	return nil
}

func (l *Lease) extend(until time.Time) {
	l.obstacle.Store(nil)
	l.until.Store(int64(until.Sub(l.born)))
	l.renewed.Fire()
}

func (l *Lease) end() { l.until.Store(0) }

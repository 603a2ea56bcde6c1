package zone

import (
	"context"
	"errors"
	"sync"

	"github.com/ramkeep/ramkeep/core"
)

// errPreempted ends a reorganization pass because the zone is to be recovered.
var errPreempted = errors.New("a recovery takes priority")

// access says who may use a zone. Writers come one at a time, and beside them
// either recoveries or one reorganization pass.
type access struct {
	// life ends, with the reason, when the zone is dropped or closed.
	life context.Context
	end  context.CancelCauseFunc

	entrance chan struct{} // A lock: full while someone has entered.
	segments sync.RWMutex  // Recoveries read, and a pass writes.

	mu         sync.Mutex
	recoveries int // Under way or waiting.
	stopPass   context.CancelCauseFunc
}

// Enter makes the caller the only one to add this zone's writes to the write
// buffer, until Leave. That keeps the parts of a chained chunk together.
func (a *access) Enter(ctx context.Context) error {
	select {
	case a.entrance <- struct{}{}:
	default:
		select {
		case a.entrance <- struct{}{}:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	if a.life.Err() != nil {
		a.Leave()
		return context.Cause(a.life)
	}
	return nil
}

// Leave ends what a successful Enter began. Another goroutine may call it.
func (a *access) Leave() { <-a.entrance }

// Life returns a context that ends when the zone is shut.
func (a *access) Life() context.Context { return a.life }

// BeginPass reserves the zone's segments for reorganization, unless they are in
// use. The context ends when the caller should give them back, by calling end.
func (a *access) BeginPass() (ctx context.Context, end func(), ok bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.recoveries > 0 || a.life.Err() != nil || !a.segments.TryLock() {
		return nil, nil, false
	}
	ctx, stop := context.WithCancelCause(a.life)
	a.stopPass = stop
	return ctx, func() {
		stop(nil)
		a.segments.Unlock()
	}, true
}

// beginRecovery stops a pass, and keeps others off until end is called.
func (a *access) beginRecovery() (end func()) {
	a.mu.Lock()
	a.recoveries++
	if a.stopPass != nil {
		a.stopPass(errPreempted)
	}
	a.mu.Unlock()
	a.segments.RLock()
	return func() {
		a.segments.RUnlock()
		a.mu.Lock()
		defer a.mu.Unlock()
		a.recoveries--
	}
}

// Shut makes all use of the zone fail with reason from now on, and waits for
// those who are using it.
func (a *access) Shut(reason error) {
	a.entrance <- struct{}{}
	a.end(reason)
	a.Leave()
	a.segments.Lock()
	defer a.segments.Unlock()
}

// Close releases the zone's logs. No write to them may be in flight.
func (z *Zone) Close() error {
	z.Shut(core.ErrClosed)
	return errors.Join(z.Log.Close(), z.Versions.Close())
}

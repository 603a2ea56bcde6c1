package zone

import (
	"context"
	"errors"
	"strings"
	"sync"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/stall"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/wake"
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

	mu         sync.Mutex
	recoveries int // Under way or waiting.
	// stopPass is set while a pass is under way.
	stopPass context.CancelCauseFunc
	left     wake.Event // Fires when a recovery or a pass ends.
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
	if a.recoveries > 0 || a.stopPass != nil || a.life.Err() != nil {
		return nil, nil, false
	}
	ctx, a.stopPass = context.WithCancelCause(a.life)
	return ctx, func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.stopPass(nil)
		a.stopPass = nil
		a.left.Fire()
	}, true
}

// beginRecovery stops a pass, and keeps others off until endRecovery, which must
// follow even if it fails.
func (a *access) beginRecovery(ctx context.Context) error {
	a.mu.Lock()
	a.recoveries++
	if a.stopPass != nil {
		a.stopPass(errPreempted)
	}
	a.mu.Unlock()
	if a.life.Err() != nil {
		return context.Cause(a.life)
	}
	return a.await(ctx, func() bool { return a.stopPass == nil })
}

func (a *access) endRecovery() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.recoveries--
	a.left.Fire()
}

// Shut makes all use of the zone fail with reason from now on, and waits for
// those who are using it.
func (z *Zone) Shut(reason error) {
	z.entrance <- struct{}{}
	z.end(reason)
	z.Leave()
	defer z.env.Disk.Watch.BeginWait("the end of a recovery or reorganization of zone "+z.ID.String(), z.Serves).End()
	_ = z.await(context.Background(), func() bool { return z.stopPass == nil && z.recoveries == 0 })
}

// Serves reports whether a call of the device may bring a recovery or a pass of this
// zone closer to its end. A pass needs flushes, so any call may help one.
func (z *Zone) Serves(call stall.Call) bool {
	z.mu.Lock()
	defer z.mu.Unlock()
	return z.stopPass != nil || strings.HasPrefix(call.Log, z.ID.String())
}

func (a *access) await(ctx context.Context, done func() bool) error {
	for {
		a.mu.Lock()
		finished, left := done(), a.left.Next()
		a.mu.Unlock()
		if finished {
			return nil
		}
		select {
		case <-left:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Close releases the zone's logs. No write to them may be in flight.
func (z *Zone) Close() error {
	z.Shut(core.ErrClosed)
	return errors.Join(z.Log.Close(), z.Versions.Close())
}

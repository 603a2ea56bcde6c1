package zone

import (
	"context"
	"errors"
	"strings"
	"sync"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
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
func (z *Zone) beginRecovery(ctx context.Context) error {
	z.mu.Lock()
	z.recoveries++
	if z.stopPass != nil {
		z.stopPass(errPreempted)
	}
	z.mu.Unlock()
	if z.life.Err() != nil {
		return context.Cause(z.life)
	}
	return z.await(ctx, "the end of a reorganization", func() bool { return z.stopPass == nil })
}

// Recovering reports whether a recovery keeps reorganization away from the zone.
func (a *access) Recovering() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.recoveries > 0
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
	unused := func() bool { return z.stopPass == nil && z.recoveries == 0 }
	_ = z.await(context.Background(), "the end of a recovery or reorganization", unused)
}

// Serves reports whether a call of the device may bring a recovery or a pass of this
// zone closer to its end. A pass needs flushes, so any call may help one. A recovery
// reads the secondary log, and may have to wait for a write to the version log.
func (z *Zone) Serves(call stall.Call) bool {
	z.mu.Lock()
	defer z.mu.Unlock()
	switch {
	case z.stopPass != nil:
		return true
	case call.Log == format.SecondaryName(z.ID):
		return call.ReadsEntries
	default:
		return strings.HasPrefix(call.Log, z.ID.String())
	}
}

// await waits until done returns true. It calls done under the zone's lock.
func (z *Zone) await(ctx context.Context, what string, done func() bool) error {
	defer z.env.Disk.Watch.BeginWait(what+" of zone "+z.ID.String(), z.Serves).End()
	for {
		z.mu.Lock()
		finished, left := done(), z.left.Next()
		z.mu.Unlock()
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

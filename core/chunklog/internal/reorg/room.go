package reorg

import (
	"context"
	"errors"
	"fmt"

	"github.com/ramkeep/ramkeep/core/chunklog/internal/stall"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/zone"
)

// ErrStuck is wrapped by the error of a write that would wait in vain.
var ErrStuck = errors.New("the zone's log is full")

// AwaitRoom returns once a zone may take a write of some bytes. It fails rather
// than wait for a reorganization that has failed.
func (s *Scheduler) AwaitRoom(ctx context.Context, z *zone.Zone, bytes int) error {
	if !s.prompts(z.Log.Demand(), z.Log.Budget()) {
		return nil
	}
	if !z.Prompted.Swap(true) {
		s.Wake()
	}
	blocked := func() bool { return s.blocks(z.Log.Demand(), int64(bytes), z.Log.Budget()) }
	if !blocked() {
		return nil
	}
	s.waits.Add(1)
	defer s.watchWait(z, blocked).End()
	for changed := z.Log.Room.Next(); blocked(); changed = z.Log.Room.Next() {
		if err := s.justFailed(z); err != nil {
			return fmt.Errorf("%w: %w", ErrStuck, err)
		}
		s.Wake()
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		case <-z.Life().Done():
			return context.Cause(z.Life())
		case <-s.Env.Disk.Failed():
			return s.Env.Disk.Err()
		}
	}
	return nil
}

// watchWait notes that a writer waits for room in a zone. Calls of the device help
// it if they serve whoever is using the zone, or if the zone only lacks a free
// worker. Nothing helps a writer that has room.
func (s *Scheduler) watchWait(z *zone.Zone, blocked func() bool) *stall.Work {
	return s.Env.Disk.Watch.BeginWait("a reorganization of zone "+z.ID.String(), func(call stall.Call) bool {
		return blocked() && (z.Serves(call) || s.passesUnderWay.Load() == workers && !z.Recovering())
	})
}

// justFailed returns the error of a pass that failed within this period. One that
// failed earlier is to be tried again now.
func (s *Scheduler) justFailed(z *zone.Zone) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if h := s.history[z]; h != nil && h.pause < h.backoff {
		h.pause = 0
		return nil
	}
	return z.Trouble()
}

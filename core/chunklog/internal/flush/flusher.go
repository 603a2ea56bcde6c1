// Package flush is the middle of the write path. One goroutine empties the write
// buffer, sorts it by zone, and sends each zone's share to its secondary log or
// through the primary log. It owns all state that writing changes, so the work
// for each chunk takes no lock.
package flush

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/catalog"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/primary"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/wake"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/writebuffer"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/zone"
)

const (
	// eagerBytes are worth a round of their own for a waiter, even while another
	// round is in flight. Less waits for that round, and gathers company.
	eagerBytes = 1 << 20
	// An epoch ends once its zone was idle for idleSweeps. One sweep is enough if its version buffer
	// has largeBuffer: ending it frees that, and spares a restart much work.
	sweepInterval = 500 * time.Millisecond
	idleSweeps    = 10
	largeBuffer   = 1 << 20
	// witnessInterval is how long damage to the newest durable writes can look like
	// a torn tail.
	witnessInterval = 100 * time.Millisecond
	// idlePrimary is the space that the primary log may keep while all zones are idle.
	idlePrimary = 1 << 20
)

// Config is what a Flusher works with.
type Config struct {
	Env     *zone.Env
	Catalog *catalog.Catalog
	Ring    *writebuffer.Ring
	// Wake must be rung by the ring, and by the writer after each round.
	Wake wake.Bell
	// Primary is nil if the primary log is not used.
	Primary *primary.Log
	// Threshold is the size from which a zone's share of a flush goes straight
	// to its secondary log, and that of a full secondary log buffer.
	Threshold int
	// Interval is the longest that a write stays in the write buffer.
	Interval time.Duration
	// VersionBudget is the memory that all version buffers may hold.
	VersionBudget int64
}

// Flusher is safe for concurrent use.
type Flusher struct {
	sorter
	wanted   atomic.Uint64 // The highest position that anyone has waited for.
	requests chan func()
	stop     chan struct{}
	stopped  chan struct{}
}

// Start starts a flusher, which takes over the driving of the writer.
func Start(config Config) *Flusher {
	f := &Flusher{
		sorter:   sorter{Config: config, active: map[core.ZoneID]*share{}},
		requests: make(chan func()),
		stop:     make(chan struct{}),
		stopped:  make(chan struct{}),
	}
	go f.run()
	return f
}

func (f *Flusher) run() {
	defer close(f.stopped)
	// Timers run only while there is work for them, so an idle log sleeps.
	var due, sweep, witness <-chan time.Time
	failed := f.Env.Disk.Failed()
	for {
		overdue := false
		select {
		case <-f.Wake:
		case <-due:
			due, overdue = nil, true
		case <-sweep:
			sweep = nil
			f.endIdleEpochs()
		case <-witness:
			witness = nil
			f.witness()
		case request := <-f.requests:
			f.flush(false)
			request()
		case <-failed:
			failed = nil
			f.Ring.Refuse(f.Env.Disk.Err())
		case <-f.stop:
			f.flush(true)
			f.endAllEpochs()
			return
		}

		waiting, halfFull := f.Ring.Waiting()
		awaited := f.wanted.Load() > f.promised
		if halfFull || overdue && waiting > 0 || awaited && (waiting >= eagerBytes || !f.Env.Writer.Busy()) {
			f.flush(awaited)
			due = nil
		} else if waiting > 0 && due == nil {
			due = time.After(f.Interval)
		}
		if f.unwitnessed && witness == nil {
			witness = time.After(witnessInterval)
		}
		if (len(f.active) > 0 || f.primaryIsLarge()) && sweep == nil {
			sweep = time.After(sweepInterval)
		}
	}
}

// Wait starts a flush if need be, and returns once position is durable.
func (f *Flusher) Wait(ctx context.Context, position uint64) error {
	if f.durable.Load() >= position {
		return nil
	}
	if position > f.Ring.Head() {
		return fmt.Errorf("position %d was not given by this log since it was opened", position)
	}
	for wanted := f.wanted.Load(); wanted < position; wanted = f.wanted.Load() {
		if f.wanted.CompareAndSwap(wanted, position) {
			f.Wake.Ring()
		}
	}
	defer f.Env.Disk.Watch.BeginFlushWait("a flush", 0).End()
	for risen := f.risen.Next(); f.durable.Load() < position; risen = f.risen.Next() {
		select {
		case <-risen:
		case <-ctx.Done():
			return ctx.Err()
		case <-f.Env.Disk.Failed():
			if f.durable.Load() < position {
				return f.Env.Disk.Err()
			}
		}
	}
	return nil
}

// Checkpoint is a priority flush: it ends a zone's epoch, and returns once the
// zone's secondary log and version log hold all its writes so far.
func (f *Flusher) Checkpoint(ctx context.Context, z *zone.Zone) error {
	if err := z.Enter(ctx); err != nil { // No chained chunk is under way now.
		return err
	}
	return f.retire(ctx, z, z.Leave)
}

// Forget returns once nothing is written to a zone that was shut any more.
func (f *Flusher) Forget(z *zone.Zone) error { return f.retire(context.Background(), z, func() {}) }

// retire ends a zone's epoch and waits for its checkpoint. It has ended called
// when the epoch has, or will not.
func (f *Flusher) retire(ctx context.Context, z *zone.Zone, ended func()) error {
	defer f.Env.Disk.Watch.BeginFlushWait(fmt.Sprintf("a flush of zone %v", z.ID), 0).End()
	settled := make(chan struct{})
	request := func() {
		f.unwitnessed = f.unwitnessed || z.Changed()
		if s := f.active[z.ID]; s != nil {
			f.endEpoch(s)
		} else {
			z.EndEpoch()
		}
		ended()
		f.Env.Checkpoints.After(f.Env.Writer, func() { close(settled) })
		f.Env.Writer.Commit()
	}
	if err := f.request(ctx, request); err != nil {
		ended()
		return err
	}
	select {
	case <-settled:
	case <-f.Env.Disk.Failed():
	case <-ctx.Done():
		return ctx.Err()
	}
	return f.Env.Disk.Err()
}

// Reclaim gives the primary log's space back to a full device, and reports whether
// there was any.
func (f *Flusher) Reclaim(ctx context.Context) bool {
	if f.Primary == nil || f.Primary.Size() == 0 {
		return false
	}
	defer f.Env.Disk.Watch.BeginFlushWait("a flush that frees the space of the primary log", 0).End()
	done := make(chan struct{})
	if f.request(ctx, func() { f.emptyPrimary(); close(done) }) != nil {
		return false
	}
	select {
	case <-done:
		return true
	case <-ctx.Done():
		return false
	}
}

// request has the flushing goroutine call do, after a flush.
func (f *Flusher) request(ctx context.Context, do func()) error {
	select {
	case f.requests <- do:
		return nil
	case <-f.stopped:
		return core.ErrClosed
	case <-ctx.Done():
		return ctx.Err()
	}
}

// VersionBytes returns the memory that the version buffers hold.
func (f *Flusher) VersionBytes() int64 { return f.versionBytes.Load() }

// Stop flushes, and ends all epochs. Nothing may be added to the ring any more.
// All is durable once the writer and the checkpoint queue are closed.
func (f *Flusher) Stop() {
	defer f.Env.Disk.Watch.BeginFlushWait("the last flush before it closes", 0).End()
	close(f.stop)
	<-f.stopped
}

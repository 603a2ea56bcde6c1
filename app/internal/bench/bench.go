// Package bench is the paper's benchmark of the log: it loads chunks, updates
// them, recovers them into RAM from the closed logs, and compares every one.
package bench

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

// The limits of a [Spec]. They let a pick and a revision take four bytes each.
const (
	MaxChunks  int64 = 1 << 32
	MaxUpdates int64 = 1<<32 - 1
)

// Spec says what to write. With the zone size, it determines every byte.
type Spec struct {
	Chunks int64
	// Size is the length of each chunk.
	Size int
	// Batch is the number of chunks in each append.
	Batch int
	// WaitEvery is after how many batches the writer waits until they are durable, or 0.
	WaitEvery int
	// Updates is the number of chunks that are overwritten after the load.
	Updates int64
	// Workload and Seed decide which.
	Workload Workload `json:",omitzero"`
	Seed     uint64
}

// Target is a log under test, in this process or another.
type Target interface {
	CreateZone(ctx context.Context, id core.ZoneID) error
	Append(ctx context.Context, zone core.ZoneID, b *chunklog.Batch) error
	Sync(ctx context.Context) error
	// BeginUpdates starts to watch the log, and returns what it has written so far.
	BeginUpdates(ctx context.Context) (diskBytes int64, err error)
	// EndUpdates returns what was seen since BeginUpdates.
	EndUpdates(ctx context.Context) (Reorganization, error)
	// Finish closes the log, recovers it, and compares its chunks with the spec.
	Finish(ctx context.Context, spec Spec, progress *Progress) (Outcome, error)
}

// Outcome is what Finish found.
type Outcome struct {
	// DiskBytes is all that the log wrote, in all phases.
	DiskBytes int64
	// LogRAM is the peak of its process until then.
	LogRAM  int64
	Recover Phase
	// Mismatch describes the first chunk that is not as written, if any.
	Mismatch string
}

// ErrMismatch is wrapped by the error of a run that is complete, but not verified.
var ErrMismatch = errors.New("the recovered chunks differ from those written")

// Run runs the benchmark on an empty log with the given zone size.
func Run(ctx context.Context, target Target, spec Spec, zoneSize int64, progress *Progress) (result Result, err error) {
	l := newLayout(spec, zoneSize)
	// Drawing between the phases would give the log idle time that no clock sees.
	progress.begin("drawing the updates", 0)
	updates := drawUpdates(l)

	if result.Load, err = load(ctx, target, l, progress); err != nil {
		return result, fmt.Errorf("load: %w", err)
	}
	last := &result.Load
	if spec.Updates > 0 {
		if result.Load.DiskBytes, err = target.BeginUpdates(ctx); err != nil {
			return result, fmt.Errorf("update: %w", err)
		}
		if result.Update, err = update(ctx, target, updates, progress); err != nil {
			return result, fmt.Errorf("update: %w", err)
		}
		last = &result.Update.WritePhase
	}

	progress.begin("recovering", 0)
	outcome, err := target.Finish(ctx, spec, progress)
	if err != nil {
		return result, err
	}
	last.DiskBytes = outcome.DiskBytes - result.Load.DiskBytes
	result.LogRAM, result.Recover, result.Verified = outcome.LogRAM, outcome.Recover, outcome.Mismatch == ""
	if !result.Verified {
		return result, fmt.Errorf("%w: %s", ErrMismatch, outcome.Mismatch)
	}
	return result, nil
}

func load(ctx context.Context, target Target, l layout, progress *Progress) (WritePhase, error) {
	progress.begin("loading", l.Chunks)
	w := newWriter(target, l, progress)
	start := time.Now()
	for zone := range l.zones() {
		if err := target.CreateZone(ctx, l.zoneID(zone)); err != nil {
			return WritePhase{}, err
		}
		for first, end := l.bounds(zone); first < end; first += int64(l.Batch) {
			if err := w.write(ctx, l.batchFrom(first), 0); err != nil {
				return WritePhase{}, err
			}
		}
	}
	return w.finish(ctx, start)
}

func update(ctx context.Context, target Target, u updates, progress *Progress) (*UpdatePhase, error) {
	progress.begin("updating", u.Updates)
	w := newWriter(target, u.layout, progress)
	start := time.Now()
	for revision, batch := range u.batches {
		if err := w.write(ctx, batch, revision); err != nil {
			return nil, err
		}
	}
	phase, err := w.finish(ctx, start)
	if err != nil {
		return nil, err
	}
	seen, err := target.EndUpdates(ctx)
	return &UpdatePhase{WritePhase: phase, Reorganization: seen}, err
}

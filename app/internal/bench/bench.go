// Package bench is the paper's benchmark of the log: it loads chunks, recovers
// them into RAM from the closed logs, and compares every one.
package bench

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

// Spec says what to write.
type Spec struct {
	Chunks int64
	// Size is the length of each chunk.
	Size int
	// Batch is the number of chunks in each append.
	Batch int
}

// Result is what bench --json prints.
type Result struct {
	Load     WritePhase `json:"load"`
	Recover  Phase      `json:"recover"`
	Verified bool       `json:"verified"`
}

// Phase is the time that a phase took.
type Phase struct {
	Seconds         float64 `json:"seconds"`
	ChunksPerSecond float64 `json:"chunks_per_s"`
}

// WritePhase ends when its last chunk is durable.
type WritePhase struct {
	Phase
	// DiskBytes is all that was written, to all logs. That of the last phase
	// includes what closing the logs wrote.
	DiskBytes int64 `json:"disk_bytes"`
}

func newPhase(chunks int64, start time.Time) Phase {
	seconds := time.Since(start).Seconds()
	return Phase{Seconds: seconds, ChunksPerSecond: float64(chunks) / seconds}
}

// Target is a log under test, in this process or another.
type Target interface {
	CreateZone(ctx context.Context, id core.ZoneID, label []byte) error
	Append(ctx context.Context, zone core.ZoneID, b *chunklog.Batch) (chunklog.Position, error)
	Wait(ctx context.Context, position chunklog.Position) error
	// Finish closes the log, recovers it, and compares its chunks with the spec.
	Finish(ctx context.Context, spec Spec, progress *Progress) (Outcome, error)
}

// Outcome is what Finish found.
type Outcome struct {
	DiskBytes int64
	Recover   Phase
	// Mismatch describes the first chunk that is not as written, if any.
	Mismatch string
}

// ErrMismatch is wrapped by the error of a run that is complete, but not verified.
var ErrMismatch = errors.New("the recovered chunks differ from those written")

// Run runs the benchmark on an empty log with the given zone size.
func Run(ctx context.Context, target Target, spec Spec, zoneSize int64, progress *Progress) (Result, error) {
	var result Result
	progress.begin("loading", spec.Chunks)
	start := time.Now()
	if err := load(ctx, target, newLayout(spec, zoneSize), progress); err != nil {
		return result, fmt.Errorf("load: %w", err)
	}
	result.Load.Phase = newPhase(spec.Chunks, start)

	progress.begin("recovering", 0)
	outcome, err := target.Finish(ctx, spec, progress)
	if err != nil {
		return result, err
	}
	result.Load.DiskBytes, result.Recover, result.Verified = outcome.DiskBytes, outcome.Recover, outcome.Mismatch == ""
	if !result.Verified {
		return result, fmt.Errorf("%w: %s", ErrMismatch, outcome.Mismatch)
	}
	return result, nil
}

func load(ctx context.Context, target Target, l layout, progress *Progress) error {
	w := newWriter(target, l, progress)
	for zone := range l.zones() {
		if err := target.CreateZone(ctx, l.zoneID(zone), nil); err != nil {
			return err
		}
		first, end := l.bounds(zone)
		for ; first < end; first += int64(l.Batch) {
			if err := w.write(ctx, zone, first, min(first+int64(l.Batch), end), 0); err != nil {
				return err
			}
		}
	}
	return w.wait(ctx)
}

// writer appends batches of neighbouring chunks.
type writer struct {
	target   Target
	progress *Progress
	batch    chunklog.Batch
	value    []byte
	layout   layout
	last     chunklog.Position
	batches  int
	chunks   int64
}

func newWriter(target Target, l layout, progress *Progress) *writer {
	return &writer{target: target, layout: l, progress: progress, value: make([]byte, l.Size)}
}

// write logs a revision of the chunks from first up to end, all in one zone.
func (w *writer) write(ctx context.Context, zone, first, end int64, revision uint64) (err error) {
	w.batch.Reset()
	for chunk := first; chunk < end; chunk++ {
		fill(w.value, chunk, revision)
		w.batch.Put(chunkID(chunk), w.value)
	}
	w.chunks += end - first
	if w.batches++; w.batches%64 == 0 {
		w.progress.done.Store(w.chunks)
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	w.last, err = w.target.Append(ctx, w.layout.zoneID(zone), &w.batch)
	return err
}

func (w *writer) wait(ctx context.Context) error { return w.target.Wait(ctx, w.last) }

// Progress tells another goroutine how far a run has come.
type Progress struct {
	phase       atomic.Pointer[string]
	done, total atomic.Int64
}

func (p *Progress) begin(phase string, total int64) {
	p.done.Store(0)
	p.total.Store(total)
	p.phase.Store(&phase)
}

// String describes the progress in one line.
func (p *Progress) String() string {
	phase, total := p.phase.Load(), p.total.Load()
	switch {
	case phase == nil:
		return "starting"
	case total == 0:
		return *phase
	default:
		return fmt.Sprintf("%s: %d of %d chunks", *phase, p.done.Load(), total)
	}
}

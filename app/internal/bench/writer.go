package bench

import (
	"context"
	"time"

	"github.com/ramkeep/ramkeep/core/chunklog"
)

// writer appends the batches of one phase.
type writer struct {
	target   Target
	progress *Progress
	batch    chunklog.Batch
	value    []byte
	layout   layout
	batches  int
	chunks   int64
	// waits are how long each group of batches took until it was durable. The next one has begun at began.
	waits []time.Duration
	began time.Time
}

func newWriter(target Target, l layout, progress *Progress) *writer {
	return &writer{target: target, layout: l, progress: progress, value: make([]byte, l.Size), began: time.Now()}
}

// write logs a revision of some chunks as one batch.
func (w *writer) write(ctx context.Context, s span, revision uint32) error {
	w.batch.Reset()
	for chunk := s.first; chunk < s.end; chunk++ {
		fill(w.value, chunk, revision)
		w.batch.Put(chunkID(chunk), w.value)
	}
	w.chunks += s.end - s.first
	if w.batches++; w.batches%64 == 0 {
		w.progress.done.Store(w.chunks)
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	if err := w.target.Append(ctx, w.layout.zoneID(s.zone), &w.batch); err != nil || w.layout.WaitEvery == 0 || w.batches%w.layout.WaitEvery != 0 {
		return err
	}
	err := w.target.Sync(ctx)
	now := time.Now()
	w.waits, w.began = append(w.waits, now.Sub(w.began)), now
	return err
}

// finish returns once all is durable.
func (w *writer) finish(ctx context.Context, start time.Time) (WritePhase, error) {
	err := w.target.Sync(ctx)
	return WritePhase{Phase: NewPhase(w.chunks, start), Latency: newLatency(w.waits)}, err
}

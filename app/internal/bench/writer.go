package bench

import (
	"context"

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
}

func newWriter(target Target, l layout, progress *Progress) *writer {
	return &writer{target: target, layout: l, progress: progress, value: make([]byte, l.Size)}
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
	return w.target.Append(ctx, w.layout.zoneID(s.zone), &w.batch)
}

func (w *writer) wait(ctx context.Context) error { return w.target.Sync(ctx) }

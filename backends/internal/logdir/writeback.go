package logdir

import (
	"errors"
	"io/fs"
	"sync"

	"github.com/ramkeep/ramkeep/backends/internal/kernel"
)

// writeback bounds the dirty pages of a Device. It sends each write on its way
// to the disk at once, and has writers wait for the oldest while too many are.
type writeback struct {
	limit int64

	// mu is held while waiting, which is what holds the other writers back.
	mu     sync.Mutex
	queue  []dirtyRange
	queued int64
}

type dirtyRange struct {
	log         *logFile
	off, length int64
}

func (w *writeback) add(r dirtyRange) error {
	if err := kernel.StartWriteback(r.log.file, r.off, r.length); err != nil {
		return r.log.fail(err)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.queue, w.queued = append(w.queue, r), w.queued+r.length
	for w.queued > w.limit {
		oldest := w.queue[0]
		w.queue, w.queued = w.queue[1:], w.queued-oldest.length
		oldest.await()
	}
	return nil
}

// await leaves a failure to the next Sync of the range's log, which need not be
// the log that is being written.
func (r dirtyRange) await() {
	_ = r.log.watch(func() error {
		if err := r.log.device.system.awaitWriteback(r.log.file, r.off, r.length); !errors.Is(err, fs.ErrClosed) {
			return err
		}
		return nil
	})
}

package flush

import (
	"sync"
	"sync/atomic"
)

// watermark is a position that only rises, and that goroutines can wait on.
type watermark struct {
	position atomic.Uint64

	mu    sync.Mutex
	risen chan struct{}
}

func (w *watermark) raise(position uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.position.Store(position)
	if w.risen != nil {
		close(w.risen)
		w.risen = nil
	}
}

// watch returns nil if position is reached, and otherwise a channel that is
// closed at the next rise.
func (w *watermark) watch(position uint64) <-chan struct{} {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.position.Load() >= position {
		return nil
	}
	if w.risen == nil {
		w.risen = make(chan struct{})
	}
	return w.risen
}

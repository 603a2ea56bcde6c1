// Package logqueue lets code that must not wait write to a logger that may block, such as one
// whose pipe nobody reads.
package logqueue

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

const (
	// capacity is how many records may wait. Later ones are dropped, and counted.
	capacity = 1024
	// flushLimit bounds the wait for a destination that is stuck.
	flushLimit = 100 * time.Millisecond
)

// Wrap returns a logger that never blocks, and passes its records on to another, in order. The
// function flush waits briefly for the records that are still queued. A goroutine runs only while
// there are some.
func Wrap(logger *slog.Logger) (queued *slog.Logger, flush func()) {
	q := &queue{}
	return slog.New(handler{logger.Handler(), q}), q.flush
}

type handler struct {
	slog.Handler
	queue *queue
}

func (h handler) Handle(_ context.Context, record slog.Record) error {
	h.queue.add(entry{h.Handler, record.Clone()})
	return nil
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.Handler.WithAttrs(attrs), h.queue}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.Handler.WithGroup(name), h.queue}
}

type entry struct {
	destination slog.Handler
	record      slog.Record
}

type queue struct {
	mu      sync.Mutex
	entries []entry
	dropped int
	// drained is nil while no goroutine is at work, and is closed when that ends.
	drained chan struct{}
}

func (q *queue) add(e entry) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.entries) == capacity {
		q.dropped++
		return
	}
	q.entries = append(q.entries, e)
	if q.drained == nil {
		q.drained = make(chan struct{})
		go q.drain()
	}
}

func (q *queue) drain() {
	for {
		entries, dropped := q.take()
		if len(entries) == 0 {
			return
		}
		for _, e := range entries {
			_ = e.destination.Handle(context.Background(), e.record) // There is nowhere to report a failure.
		}
		if dropped > 0 {
			slog.New(entries[0].destination).Warn("log lines were dropped, because their destination was too slow",
				"lines", dropped)
		}
	}
}

// take empties the queue. If it is empty already, the caller's goroutine must end.
func (q *queue) take() (entries []entry, dropped int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	entries, dropped = q.entries, q.dropped
	q.entries, q.dropped = nil, 0
	if len(entries) == 0 {
		close(q.drained)
		q.drained = nil
	}
	return entries, dropped
}

func (q *queue) flush() {
	q.mu.Lock()
	drained := q.drained
	q.mu.Unlock()
	if drained == nil {
		return
	}
	select {
	case <-drained:
	case <-time.After(flushLimit):
	}
}

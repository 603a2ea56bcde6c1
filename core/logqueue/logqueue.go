// Package logqueue lets code that must not wait write to a logger that may block or fail, such as one
// whose pipe nobody reads, or whose disk is full.
//
// The packages app and replication wrap the loggers that they are given. A program that opens a
// chunklog.Log itself can use [Wrap] on the logger in its options.
package logqueue

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

const (
	// capacity is how many records may wait. Later ones are dropped, and counted.
	capacity = 8192
	// stuckAfter is how long the destination may take for one record before a flush gives up on it.
	stuckAfter = time.Second
	// flushLimit bounds a flush while a slow destination still makes progress.
	flushLimit = 5 * time.Second
)

// Wrap returns a logger that never blocks, and that passes its records on to the given one, in order.
// Up to 8,192 records wait in a queue. Those that find it full, or that the destination fails to
// write, are dropped. Once the destination works again, a warning says how many were.
//
// The function flush waits until the queue is empty. It gives up after five seconds, or as soon as the
// destination has spent a second on one record. Call it before the program exits.
//
// A goroutine runs only while records wait. A logger that came from Wrap is returned as it is.
func Wrap(logger *slog.Logger) (queued *slog.Logger, flush func()) {
	if h, ok := logger.Handler().(handler); ok {
		return logger, h.queue.flush
	}
	q := &queue{destination: logger.Handler()}
	return slog.New(handler{logger.Handler(), q}), q.flush
}

type handler struct {
	slog.Handler
	queue *queue
}

func (h handler) Handle(ctx context.Context, record slog.Record) error {
	h.queue.add(entry{ctx: context.WithoutCancel(ctx), destination: h.Handler, record: snapshot(record)})
	return nil
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.Handler.WithAttrs(attrs), h.queue}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.Handler.WithGroup(name), h.queue}
}

type entry struct {
	ctx         context.Context
	destination slog.Handler
	record      slog.Record
	// droppedAfter counts the records that came after this one, and found the queue full.
	droppedAfter int
}

type queue struct {
	// destination gets the warnings about dropped records, without the attributes of any derived logger.
	destination slog.Handler
	// unreported counts dropped records that no warning has told of yet. Only drain uses it.
	unreported int

	mu      sync.Mutex
	entries []entry
	// writingSince is when the destination was given the record that it is working on.
	writingSince time.Time
	// drained is nil while no goroutine is at work, and is closed when that goroutine ends.
	drained chan struct{}
}

func (q *queue) add(e entry) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.entries) == capacity {
		q.entries[capacity-1].droppedAfter++
		return
	}
	q.entries = append(q.entries, e)
	if q.drained == nil {
		q.drained, q.writingSince = make(chan struct{}), time.Now()
		go q.drain()
	}
}

func (q *queue) drain() {
	for {
		e, ok := q.take()
		if !ok {
			return
		}
		q.reportDropped()
		if err := e.destination.Handle(e.ctx, e.record); err != nil {
			q.unreported++
		}
		if e.droppedAfter > 0 {
			q.unreported += e.droppedAfter
			q.reportDropped()
		}
	}
}

// reportDropped ignores the destination's level, since the dropped records had passed it.
func (q *queue) reportDropped() {
	if q.unreported == 0 {
		return
	}
	const message = "log lines were dropped, because their destination was too slow or could not be written"
	warning := slog.NewRecord(time.Now(), slog.LevelWarn, message, 0)
	warning.AddAttrs(slog.Int("lines", q.unreported))
	if err := q.destination.Handle(context.Background(), warning); err == nil {
		q.unreported = 0
	}
}

// take removes the oldest entry. If there is none, the caller's goroutine must end.
func (q *queue) take() (e entry, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.entries) == 0 {
		close(q.drained)
		q.entries, q.drained = nil, nil
		return entry{}, false
	}
	e, q.entries[0] = q.entries[0], entry{}
	q.entries, q.writingSince = q.entries[1:], time.Now()
	return e, true
}

func (q *queue) flush() {
	deadline := time.Now().Add(flushLimit)
	for {
		q.mu.Lock()
		drained, stuckAt := q.drained, q.writingSince.Add(stuckAfter)
		q.mu.Unlock()
		wait := min(time.Until(stuckAt), time.Until(deadline))
		if drained == nil || wait <= 0 {
			return
		}
		select {
		case <-drained:
			return
		case <-time.After(wait):
		}
	}
}

// Package stall keeps a list of the work that the engine is waiting for, so that
// a caller can ask whether any of it has stopped making progress. It has no
// goroutine and no timer, and its lock is never held during I/O or a wait.
//
// Progress is measured in calls of the device, because all work of the engine
// ends in such calls:
//
//   - A call makes progress when one that was ahead of it returns, since a slow
//     disk serves its queue in turn. Later calls do not count, so one call that
//     hangs is noticed while the others go on.
//   - A wait between goroutines makes progress whenever a call that can help it
//     begins, makes progress or returns. A waiter whose wake-up was lost has no
//     such calls.
//   - Code of the caller's is the exception. A recovery makes progress when its
//     visitor has taken more chunks, and no call helps a wait for the selector.
package stall

import (
	"container/list"
	"errors"
	"fmt"
	"sync"
	"time"
)

// ErrDevice is wrapped by the error of a call of the device that makes no progress.
var ErrDevice = errors.New("the device does not answer")

// together is how much later than another a call may begin and still get ahead of
// it in the device's queue.
const together = 10 * time.Millisecond

// Call describes a call of the device.
type Call struct {
	// Verb says what the device is asked to do, as in "sync".
	Verb string
	// Log is the name of the log, or empty for a call on the whole device.
	Log string
	// ReadsEntries marks a read of a secondary log. No flush depends on one.
	ReadsEntries bool
}

// Watch is safe for concurrent use. The zero value has no pending work.
type Watch struct {
	mu sync.Mutex
	// The lists hold *Work, oldest first. Flushes can have thousands of waiters, so
	// those share flushProgress, and a call does not have to visit them.
	calls, flushWaits, otherWaits, visits list.List
	flushProgress                         time.Time
}

// Work is a call or a wait that has begun. End must be called once.
type Work struct {
	watch   *Watch
	list    *list.List
	element *list.Element

	call     Call
	what     string
	helpedBy func(Call) bool

	began, progress time.Time
}

// BeginCall notes that the device is being called.
func (w *Watch) BeginCall(call Call) *Work {
	now := time.Now()
	work := &Work{call: call, began: now, progress: now}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.creditWaits(call, now)
	return w.add(&w.calls, work)
}

// BeginFlushWait notes a wait for something that the write path does. what
// completes the words "has waited for". The write path may rest for delay before
// it starts on the work.
func (w *Watch) BeginFlushWait(what string, delay time.Duration) *Work {
	work := &Work{what: what, progress: time.Now().Add(delay)}
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.add(&w.flushWaits, work)
}

// BeginUnaided notes a wait that makes no progress until it ends.
func (w *Watch) BeginUnaided(what string) *Work {
	return w.BeginWait(what, func(Call) bool { return false })
}

// BeginWait notes a wait that makes progress with those calls for which helpedBy
// returns true. helpedBy runs under the watch's lock, so it must not block.
func (w *Watch) BeginWait(what string, helpedBy func(Call) bool) *Work {
	work := &Work{what: what, helpedBy: helpedBy, progress: time.Now()}
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.add(&w.otherWaits, work)
}

func (w *Watch) add(to *list.List, work *Work) *Work {
	work.watch, work.list, work.element = w, to, to.PushBack(work)
	return work
}

// End notes that the call has returned, or that the wait is over.
func (work *Work) End() {
	w := work.watch
	w.mu.Lock()
	defer w.mu.Unlock()
	work.list.Remove(work.element)
	if work.list != &w.calls {
		return
	}
	now := time.Now()
	w.creditWaits(work.call, now)
	for e := w.calls.Front(); e != nil; e = e.Next() {
		if other := e.Value.(*Work); work.began.Sub(other.began) <= together {
			other.progress = now
			w.creditWaits(other.call, now)
		}
	}
}

// creditWaits records progress for the waits that a call helps.
func (w *Watch) creditWaits(call Call, now time.Time) {
	if !call.ReadsEntries {
		w.flushProgress = now
	}
	for e := w.otherWaits.Front(); e != nil; e = e.Next() {
		if wait := e.Value.(*Work); wait.helpedBy(call) {
			wait.progress = now
		}
	}
}

// Stalled describes work that has made no progress for at least limit, or returns
// nil. It looks at the calls first, because one that hangs holds up the waits too.
func (w *Watch) Stalled(limit time.Duration) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	now := time.Now()
	for _, pending := range []*list.List{&w.calls, &w.flushWaits, &w.otherWaits} {
		for e := pending.Front(); e != nil; e = e.Next() {
			work := e.Value.(*Work)
			quiet := now.Sub(work.progress)
			if pending == &w.flushWaits {
				quiet = min(quiet, now.Sub(w.flushProgress))
			}
			if quiet >= limit {
				return w.blameVisitor(work, work.errorAfter(quiet.Round(time.Millisecond)))
			}
		}
	}
	return nil
}

func (work *Work) errorAfter(quiet time.Duration) error {
	switch {
	case work.what != "":
		return fmt.Errorf("the log has waited %v without progress for %s", quiet, work.what)
	case work.call.Log == "":
		return fmt.Errorf("%w: the log has waited %v for it to %s", ErrDevice, quiet, work.call.Verb)
	default:
		return fmt.Errorf("%w: the log has waited %v for it to %s log %s",
			ErrDevice, quiet, work.call.Verb, work.call.Log)
	}
}

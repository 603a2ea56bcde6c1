package stall

import (
	"errors"
	"fmt"
	"time"
)

// ErrVisitor is wrapped by the error of a wait that a recovery's visitor holds up.
var ErrVisitor = errors.New("the reader of a recovery takes no more chunks")

// creditInterval is the least time between two steps of a visit that count as progress.
const creditInterval = 10 * time.Millisecond

// Visit is a recovery that passes chunks to its visitor. It is never stalled itself,
// because a visitor may take its time while it holds up nobody. One goroutine uses it.
type Visit struct{ *Work }

// BeginVisit notes a recovery that gets its chunks from calls such as read.
func (w *Watch) BeginVisit(read Call) Visit {
	work := &Work{call: read, progress: time.Now()}
	w.mu.Lock()
	defer w.mu.Unlock()
	return Visit{w.add(&w.visits, work)}
}

// Step notes that the visitor has taken more chunks. That counts as another read,
// since a slow visitor can spend a long time on segments that are already in RAM.
func (v Visit) Step() {
	if time.Since(v.progress) < creditInterval {
		return
	}
	v.watch.mu.Lock()
	defer v.watch.mu.Unlock()
	v.progress = time.Now()
	v.watch.creditWaits(v.call, v.progress)
}

// blameVisitor adds ErrVisitor to the error of stalled work, if a step of some visit
// would have helped that work.
func (w *Watch) blameVisitor(stalled *Work, err error) error {
	for e := w.visits.Front(); e != nil && stalled.helpedBy != nil; e = e.Next() {
		if stalled.helpedBy(e.Value.(*Work).call) {
			return fmt.Errorf("%w: %w", ErrVisitor, err)
		}
	}
	return err
}

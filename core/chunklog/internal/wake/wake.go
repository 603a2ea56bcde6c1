// Package wake has the two ways in which the engine's goroutines wake each other.
// Unlike a sync.Cond, both work in a select.
package wake

import "sync"

// Bell wakes one goroutine, now or when it next listens.
type Bell chan struct{}

// NewBell returns a bell that remembers one ring.
func NewBell() Bell { return make(Bell, 1) }

// Ring never blocks.
func (b Bell) Ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// Event wakes all who wait for a change. A waiter calls Next before it checks its
// condition. The zero value is ready for use.
type Event struct {
	mu    sync.Mutex
	fired chan struct{}
}

// Next returns a channel that the next Fire closes.
func (e *Event) Next() <-chan struct{} {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.fired == nil {
		e.fired = make(chan struct{})
	}
	return e.fired
}

// Fire announces a change.
func (e *Event) Fire() {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.fired != nil {
		close(e.fired)
		e.fired = nil
	}
}

// Package event has the ways in which a node's goroutines wait for each other.
// All block on channels, so that a wait can be given up.
//
// The log engine has its own Event and Bell: to share them, core would have to export them.
package event

import (
	"context"
	"sync"
	"time"
)

// Event wakes all who wait for it to happen next. The zero value is ready.
type Event struct {
	mu       sync.Mutex
	happened chan struct{}
}

// Next returns a channel that the next Fire closes. Get it before looking at the
// state that it stands for.
func (e *Event) Next() <-chan struct{} {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.happened == nil {
		e.happened = make(chan struct{})
	}
	return e.happened
}

// Fire wakes those who wait.
func (e *Event) Fire() {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.happened != nil {
		close(e.happened)
		e.happened = nil
	}
}

// Bell tells one goroutine that there may be work. Rings do not add up.
type Bell chan struct{}

// NewBell returns a bell that has not rung.
func NewBell() Bell { return make(Bell, 1) }

// Ring never blocks.
func (b Bell) Ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// Slots is a semaphore, and with one slot a lock that may be held across I/O.
type Slots chan struct{}

// Take waits for a free slot.
func (s Slots) Take(ctx context.Context) error {
	select {
	case s <- struct{}{}:
		return nil
	default:
	}
	select {
	case s <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Release frees a slot that was taken.
func (s Slots) Release() { <-s }

// Sleep waits until the time has passed or something, which may be nil, happens.
func Sleep(ctx context.Context, d time.Duration, happened <-chan struct{}) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-happened:
	case <-ctx.Done():
	}
	return ctx.Err()
}

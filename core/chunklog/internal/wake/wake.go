// Package wake has the ways in which the engine's goroutines wait for each other.
// Unlike a sync.Cond, a Bell and an Event work in a select.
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

// Mutex is a lock that may be held across I/O. Its waiters sleep at once, where
// those of a sync.Mutex spin first and keep a simulated clock from moving on. The
// zero value is unlocked.
type Mutex struct {
	mu       sync.Mutex
	unlocked sync.Cond
	locked   bool
}

// Lock waits for the lock and takes it.
func (m *Mutex) Lock() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.unlocked.L == nil {
		m.unlocked.L = &m.mu
	}
	for m.locked {
		m.unlocked.Wait()
	}
	m.locked = true
}

// Unlock releases the lock.
func (m *Mutex) Unlock() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.locked = false
	m.unlocked.Signal()
}

// Package wake has the ways in which the engine's goroutines wait for each other.
// Unlike a sync.Cond, a Bell and an Event work in a select.
//
// A wait is safe if it keeps to all of these rules:
//
//  1. The waiter listens before it looks. It takes the channel from [Event.Next], then
//     checks its condition, then sleeps, and starts over when it is woken. A [Bell]
//     remembers a ring, so its one listener only has to look after each one.
//  2. Every change that can make the condition true signals afterwards, also one that
//     only corrects a count. So the signal belongs in the function that changes the
//     value, and not with the callers that are expected to cause the change.
//  3. Whoever waits for another goroutine's work asks for that work after listening,
//     and is signalled when the work fails, too.
//  4. The wait also ends when the disk fails, the zone is dropped or the log is
//     closed. Either it listens for those, or what it waits for still happens then.
//  5. No wait relies on a timer to make up for a missing signal. Instead, a caller's
//     wait is registered with package stall, which reports it if it stops making
//     progress. A wait for a lock needs no entry, because all that can hold up the
//     lock's holder has one.
//  6. Waits form no circle. A writer waits for reorganization, which waits for the
//     flusher, which waits for rounds, which wait for the queue of checkpoints. Each
//     of these may wait for the device, and none waits for work earlier in this list.
//     The one exception is the zone's entrance: reorganization may wait for a writer
//     that holds it, so a writer waits for room before it enters.
//
// A lock that is held during I/O, a wait or a call of the selector is a [Mutex]. The
// functions that report on the log's health take no such lock.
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

// Package side has what the reading and the writing side of a connection each need to keep the
// promises of [net.Conn].
package side

import (
	"net"
	"os"
	"sync"
	"time"
)

// Side is guarded by the lock of Wake, which its owner must set.
type Side struct {
	// Turn admits one call at a time, so that Writes do not interleave. It is taken before the
	// lock. A call that waits for its turn shares the deadline of the one that has it.
	Turn sync.Mutex
	// Wake is signalled when Err may have changed.
	Wake sync.Cond

	deadline time.Time
	alarm    *time.Timer
	closed   bool
}

// Err returns why calls fail now, if they do.
func (s *Side) Err() error {
	switch {
	case s.closed:
		return net.ErrClosed
	case !s.deadline.IsZero() && time.Until(s.deadline) <= 0:
		return os.ErrDeadlineExceeded
	}
	return nil
}

// SetDeadline fails once the side is closed.
func (s *Side) SetDeadline(deadline time.Time) error {
	if s.closed {
		return net.ErrClosed
	}
	s.stopAlarm()
	// A deadline from the wall clock is turned into a monotonic one, or the alarm
	// could ring before it and never again.
	s.deadline = deadline
	if !deadline.IsZero() {
		now := time.Now()
		wait := max(deadline.Sub(now), 0)
		s.deadline = now.Add(wait)
		s.alarm = time.AfterFunc(wait, func() {
			s.Wake.L.Lock()
			defer s.Wake.L.Unlock()
			s.Wake.Signal()
		})
	}
	return nil
}

// Close makes the pending call fail, and all later ones.
func (s *Side) Close() {
	s.closed = true
	s.stopAlarm()
	s.Wake.Signal()
}

// Closed reports whether Close was called.
func (s *Side) Closed() bool { return s.closed }

func (s *Side) stopAlarm() {
	if s.alarm != nil {
		s.alarm.Stop()
	}
}

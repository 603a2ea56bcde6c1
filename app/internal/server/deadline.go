package server

import "time"

// The node cannot tell a client with its library's default timeout from one with a longer timeout, nor a long
// pipeline from a stream of short ones. So it cuts off only commands that stall, and never those that make progress.
// A client whose timeout is too short for its own pipeline sends that pipeline again, as it would with Redis.
const (
	// stallShare is the share of the client's timeout after which a step of a pipeline counts as stalled.
	stallShare = 5
	// A write above hugeWrite is one long step. It is taken to make progress at slowestRate, in bytes a second.
	hugeWrite, slowestRate = 64 << 20, 16 << 20
)

// setDeadline tells the canceler when the commands that have arrived must end.
func (s *session) setDeadline() {
	var deadline time.Time
	if s.policy.timeout > 0 {
		deadline = s.arrived.Add(s.policy.timeout - commandMargin)
	}
	s.canceler.expect(deadline, s.policy.neverHalfCloses)
}

// allowForSize gives a huge write more time.
func (s *session) allowForSize(args [][]byte) {
	size := 0
	for _, arg := range args {
		size += len(arg)
	}
	if size > hugeWrite {
		s.postpone(time.Duration(size/slowestRate) * time.Second)
	}
}

// endCommand follows each call that was given the canceler's context.
func (s *session) endCommand() {
	if s.canceler.waiting.Load() {
		s.creditProgress()
	}
	s.canceler.endCommand()
}

// creditProgress ends a step of a pipeline. If the step was quick and the deadline is near, its time does not count.
func (s *session) creditProgress() {
	if s.policy.timeout == 0 {
		return
	}
	now, stall := time.Now(), s.policy.timeout/stallShare
	step, age := now.Sub(s.steppedAt), now.Sub(s.arrived)
	s.steppedAt = now
	switch left := s.policy.timeout - commandMargin - age; {
	case step >= stall:
	case age > 0 && age+s.postponed > s.policy.timeout: // The client has outlasted the timeout, so it begins afresh.
		s.postpone(age)
	case left < stall:
		s.postpone(min(step, stall-left))
	}
}

// postpone moves the deadline, unless the pipeline has been cut off already.
func (s *session) postpone(by time.Duration) {
	if s.canceler.ended() == nil {
		s.arrived, s.postponed = s.arrived.Add(by), s.postponed+by
		s.setDeadline()
	}
}

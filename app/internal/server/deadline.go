package server

import "time"

// The node cannot tell a client with its library's default timeout from one with a longer timeout. So it cuts off a
// pipeline that is about to outlast the default only if it stalls, or if running it twice would change the result.
// A long load of idempotent writes goes on for as long as it makes progress, and so does a huge one. A client whose
// timeout is too short for such work sends it again, as it would with Redis.
const (
	// stallShare is the share of the client's timeout after which a step of a pipeline counts as stalled.
	stallShare = 5
	// slowestRate is the bytes a second at which a huge write is still taken to make progress.
	slowestRate = 16 << 20
)

// setDeadline tells the canceler when the commands that have arrived must end.
func (s *session) setDeadline() {
	var deadline time.Time
	if s.policy.timeout > 0 {
		deadline = s.arrived.Add(s.policy.timeout - commandMargin)
	}
	s.canceler.expect(deadline, s.policy.neverHalfCloses)
	if s.lateBytes > 0 && s.canceler.ended() == nil {
		s.lateBytes = 0
	}
}

// noteWrite comes before a write runs or joins a series.
func (s *session) noteWrite(cmd *command, args [][]byte) {
	s.accumulates = s.accumulates || !cmd.idempotent
	if s.accumulates || s.policy.timeout == 0 {
		return
	}
	size := 0
	for _, arg := range args {
		size += len(arg)
	}
	if size > socketBuffers {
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
	if s.policy.timeout == 0 || s.accumulates {
		return
	}
	now, stall := time.Now(), s.policy.timeout/stallShare
	step, left := now.Sub(s.steppedAt), s.arrived.Add(s.policy.timeout-commandMargin).Sub(now)
	s.steppedAt = now
	if step < stall && left < stall {
		s.postpone(min(step, stall-left))
	}
}

// postpone moves the deadline, unless the pipeline has been cut off already.
func (s *session) postpone(by time.Duration) {
	if s.canceler.ended() == nil {
		s.arrived = s.arrived.Add(by)
		s.setDeadline()
	}
}

package server

import (
	"cmp"
	"errors"
	"net"
	"os"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
)

const (
	// trustedAge is the most by which a session overestimates the age of requests, to save a system call.
	// Beyond it, the session checks whether any requests have been waiting in the socket.
	trustedAge = 10 * time.Millisecond
	// When the server stops, a pipeline counts as complete after so much silence between requests, and
	// as abandoned after so much within one.
	stopSilence, stopSilenceInRequest = 50 * time.Millisecond, time.Second
)

// input is the reading side of a session's connection.
type input struct {
	socket net.Conn
	raw    *rawSocket
	// ahead has a byte that was read to learn whether TLS holds any.
	ahead []byte

	// arrived is the earliest time at which the requests in the buffer may have been sent. It is zero unless
	// the client has a timeout.
	arrived time.Time
	// steppedAt is when the session last read requests, or ended a command that had waited.
	steppedAt time.Time
	// postponed is how much of the requests' age has been forgiven, and added to arrived.
	postponed time.Duration
	// caughtUp says that the socket was found empty, so that the next bytes to be read are new.
	caughtUp bool
	// unchecked says that no write has yet made sure, since the last read, that the client is there.
	unchecked bool
	// timing says that the idle timer, which is the socket's read deadline, is set.
	timing bool
	// active says that input has come since the idle timer was set.
	active bool
	// progressAt is when the current request last made progress.
	progressAt time.Time
	// nextProgress is the size at which the request will have made progress again.
	nextProgress int
}

// Read keeps arrived up to date: time that is spent waiting for the client does not age its requests.
func (in *input) Read(p []byte) (int, error) {
	if in.arrived.IsZero() {
		return in.read(p)
	}
	began := time.Now()
	n, err := in.read(p)
	in.steppedAt = time.Now()
	if in.caughtUp {
		in.arrived, in.postponed = in.steppedAt, 0
	} else {
		in.arrived = in.arrived.Add(in.steppedAt.Sub(began))
	}
	return n, err
}

func (in *input) read(p []byte) (int, error) {
	if len(in.ahead) == 0 {
		return in.socket.Read(p)
	}
	n := copy(p, in.ahead)
	in.ahead = nil
	return n, nil
}

// pending reports whether a read would return at once.
func (in *input) pending() bool {
	if len(in.ahead) > 0 || in.raw.readable() {
		return true
	}
	if in.raw.plain {
		return false
	}
	// Past its deadline, a read returns only what TLS has taken from the socket already.
	_ = in.socket.SetReadDeadline(time.Now()) // Else Read fails too.
	next := make([]byte, 1)
	n, _ := in.socket.Read(next) // A lasting error comes again.
	in.ahead = next[:n]
	return n > 0
}

// receive submits the replies so far, and reads more requests. It reports whether the session goes on.
func (s *session) receive() bool {
	timed := s.policy.timeout > 0
	s.creditProgress()
	// Requests that have waited in the socket are as old as the session has been busy. The check comes
	// before the replies leave, since the client may answer those at once.
	s.caughtUp = timed && time.Since(s.arrived) > trustedAge && !s.pending()
	if !s.submit() {
		return false
	}
	between := s.requests.Between()
	if between {
		s.opens = true
		if s.hasTurn || s.budget.contended.Load() {
			s.requests.Shrink()
		}
		if s.hasTurn { // The request was only white space, which gets no reply.
			s.hasTurn = false
			s.account.endTurn()
		}
	}

	err := s.fill(between)
	if errors.Is(err, resp.ErrNoRoom) {
		return s.refuseRequest()
	}
	if timed {
		s.setDeadline()
	}
	if between && (s.account.wrote.Load() || s.lateBytes > 0) && s.out.empty() {
		s.account.wrote.Store(false)
		s.lateBytes = 0
	}
	s.unchecked = s.policy.neverHalfCloses
	return err == nil
}

// refuseRequest answers a request that has waited for memory in vain, and reports whether the session goes on.
func (s *session) refuseRequest() bool {
	s.fail(cmp.Or(s.canceler.ended(), s.refusal, errStopping))
	s.refusal = nil
	return s.requests.Skip() && s.endRequest()
}

// fill reads once. Meanwhile it gives back the memory of a connection that turns out to be idle.
func (s *session) fill(between bool) error {
	if between {
		s.out.pauses.Add(1)
		defer s.out.pauses.Add(1)
	} else {
		s.noteProgress()
		defer s.account.sending.done()
	}
	for {
		if s.active && !s.timing {
			s.active, s.timing = false, true
			_ = s.socket.SetReadDeadline(time.Now().Add(s.limits.idle)) // Else Read fails too.
		}
		// Stopping sets a deadline too, so this check must come after all that may have replaced it.
		if s.stopping.Err() != nil {
			return s.fillWhileStopping(between)
		}
		err := s.requests.Fill(&s.input)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			s.active = true
			return err
		}
		s.timing = false
		if !s.active {
			_ = s.socket.SetReadDeadline(time.Time{})
			if between {
				s.trim()
			}
		}
	}
}

// noteProgress tells the budget since when the session has been waiting for the rest of a request.
func (s *session) noteProgress() {
	if size := s.requests.Buffered(); size >= s.nextProgress {
		s.progressAt, s.nextProgress = time.Now(), size+progressSize
	}
	s.account.sending.await(s.progressAt)
}

// fillWhileStopping reads the rest of a pipeline, so that all its commands can be answered. Otherwise
// the client would send the whole pipeline again, with the commands that were applied.
func (s *session) fillWhileStopping(between bool) error {
	if s.policy.resending != resendsPipelines {
		return errStopping
	}
	deadline := time.Now().Add(stopSilenceInRequest)
	if between {
		deadline = time.Now().Add(stopSilence)
	}
	for {
		_ = s.socket.SetReadDeadline(deadline) // Else Read fails too.
		err := s.requests.Fill(&s.input)
		if !errors.Is(err, os.ErrDeadlineExceeded) || time.Until(deadline) <= 0 {
			return err
		}
	}
}

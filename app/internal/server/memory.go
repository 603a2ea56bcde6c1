package server

import (
	"context"
	"errors"
	"time"
)

const (
	// socketBuffers is more bytes than the socket buffers at both ends of a connection can hold.
	socketBuffers = 16 << 20
	// lateReplies is how many bytes of errors a client whose commands are refused gets without waiting for memory.
	// It may read nothing until it has sent its whole pipeline, and would send that again if it were dropped.
	lateReplies = 16 << 20
)

// errNoRoom ends a read whose reply needs more memory than the budget has now. The session waits for
// that memory, and runs the command again. It cannot wait in place, since it may hold the master's lock.
var errNoRoom = errors.New("no memory for the reply")

// reservation is what a session has got from the budget.
type reservation struct {
	account *account
	// hasTurn says that the running command may exceed the limit.
	hasTurn bool
	// replyRoom is for the buffer of the session's batch, and valueRoom for values on their way into it.
	replyRoom, valueRoom int
	// wantedRoom is the replyRoom for lack of which a command has returned errNoRoom.
	wantedRoom int
	// lateBytes counts towards lateReplies.
	lateBytes int
	// refusal is errUnread if that has ended the wait for the current request's memory.
	refusal error
}

// take gets memory if there is room now.
func (a *reservation) take(p purpose, bytes int) bool {
	if a.hasTurn {
		a.account.set(p, bytes)
		return true
	}
	return a.account.try(p, bytes)
}

// await gets memory as soon as there is room.
func (s *session) await(ctx context.Context, p purpose, bytes int) (err error) {
	if !s.take(p, bytes) {
		s.hasTurn, err = s.account.await(ctx, p, bytes, s.refuseAfter())
	}
	return err
}

// refuseAfter is as in [waiter]. It is for clients that may read nothing until they have sent their whole pipeline,
// and leaves those with a timeout half of it to do so.
func (s *session) refuseAfter() time.Duration {
	switch {
	case s.policy.resending == resendsRefused || s.lateBytes >= lateReplies:
		return 0
	case s.policy.timeout > 0:
		return min(s.limits.contendedStall, s.policy.timeout/2)
	default:
		return s.limits.contendedStall
	}
}

// roomFor returns errNoRoom unless the reply may grow by a value of so many bytes.
func (s *session) roomFor(bytes int) error {
	if s.reply.Len()+bytes <= smallBuffer/2 {
		return nil
	}
	size := s.reply.CapAfter(bytes)
	if size <= s.replyRoom {
		return nil
	}
	if !s.take(forCommand, size+s.valueRoom) {
		s.wantedRoom = size
		return errNoRoom
	}
	s.replyRoom = size
	return nil
}

// awaitWantedRoom gets the memory for lack of which roomFor has failed.
func (s *session) awaitWantedRoom(ctx context.Context) error {
	if err := s.await(ctx, forCommand, s.wantedRoom+s.valueRoom); err != nil {
		return err
	}
	s.replyRoom = s.wantedRoom
	return ctx.Err() // The client may have left a moment ago.
}

// awaitValueRoom gets memory for values that a command holds outside its reply.
func (s *session) awaitValueRoom(ctx context.Context, bytes int) error {
	if bytes <= max(s.valueRoom, smallBuffer) {
		return nil
	}
	if err := s.await(ctx, forCommand, s.replyRoom+bytes); err != nil {
		return err
	}
	s.valueRoom = bytes
	return ctx.Err() // The client may have left a moment ago.
}

// awaitRoomForOldValue is for a write that replies with the name's old value. Unlike a read, it cannot
// run again once it knows the value's size.
func (s *session) awaitRoomForOldValue(ctx context.Context, name []byte) error {
	var size int
	err := s.pipeline.Names().Stat(ctx, [][]byte{name}, func(length int, _ time.Time, _ bool) error {
		size = length
		return nil
	})
	if err != nil {
		return err
	}
	return s.awaitValueRoom(ctx, 2*size) // One copy leaves the master, and another is in the reply.
}

// Resize makes the session the budget of its [resp.RequestReader].
func (s *session) Resize(bytes int, needed bool) bool {
	if !needed {
		return s.take(forRequests, counted(bytes))
	}
	// A large request goes on only while all of it would fit. Otherwise many half-read requests would fill
	// the limit, and none of them could run. It keeps only what it needs now, since the rest may never come.
	whole := counted(bytes)
	if bytes > mediumBuffer {
		whole = max(bytes, s.requests.Buffered()+s.requests.Outstanding())
	}
	if !s.take(forRequests, whole) && !s.awaitRequestRoom(whole) {
		return false
	}
	if whole > bytes {
		s.account.set(forRequests, bytes)
	}
	return true
}

// awaitRequestRoom waits for memory for the current request, and reports whether it has got that memory.
func (s *session) awaitRequestRoom(bytes int) bool {
	// It is not the client that holds the request up, and what it sends meanwhile ages in the socket.
	s.account.sending.done()
	s.nextProgress, s.caughtUp = 0, false
	defer s.noteProgress()
	if s.requests.Outstanding() > socketBuffers && !s.account.wrote.Load() {
		// The client is still sending, so its read timeout has not begun. If it gives up, nothing has been
		// applied that it would send again.
		s.caughtUp = true
		return s.await(s.stopping, forRequests, bytes) == nil
	}
	defer s.endCommand()
	err := s.await(s.canceler.context(), forRequests, bytes)
	if errors.Is(err, errUnread) {
		s.refusal = err
	}
	return err == nil
}

// awaitReading pauses a connection whose unsent replies the budget has no room for. It reports whether
// the connection can go on.
func (s *session) awaitReading(submitted int) bool {
	ctx := s.alive
	if s.policy.timeout > 0 && s.lateBytes < lateReplies {
		ctx = s.canceler.context()
		defer s.endCommand()
	}
	if _, err := s.account.await(ctx, forUnsent, 0, s.refuseAfter()); err != nil {
		s.lateBytes += submitted
	}
	return s.alive.Err() == nil
}

// trim gives back the memory of a connection that has become idle.
func (s *session) trim() {
	s.requests.Shrink()
	s.pipeline.Trim()
	s.out.trim()
	s.batch = batch{opens: s.opens}
	s.series, s.ids, s.values = series{}, nil, nil
}

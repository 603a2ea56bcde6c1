package stream

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ramkeep/ramkeep/replication/internal/peer"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// unflushedTicks is how many ticks of the watchdog pass before it asks for what
// nobody waits for. That is how a backup's failure shows without a waiter.
const unflushedTicks = 4

// recheckTicks is how many ticks pass between two questions whether a full backup has room again.
const recheckTicks = 4

var errSilent = errors.New("it has stopped answering")

// send, receive and watch are the goroutines that own the connection.
func (s *Stream) send() {
	var sending []byte
	for {
		select {
		case <-s.unsent:
		case <-s.broken:
			return
		}
		s.mu.Lock()
		ahead := s.ahead
		sending, s.buffer, s.ahead = s.buffer, sending[:0], queue{}
		wasBlocked := s.blocked.Swap(false)
		s.mu.Unlock()
		if wasBlocked {
			s.drained.Fire()
		}

		err := ahead.writeTo(s.conn)
		if err == nil {
			_, err = s.conn.Write(sending)
		}
		if err != nil {
			// The receiver reports: it may yet read the backup's reason.
			_ = s.conn.SetReadDeadline(time.Now().Add(time.Second))
			return
		}
		if cap(sending) > keptBuffer {
			sending = nil
		}
	}
}

func (s *Stream) receive() error {
	defer s.conn.Reader.Trim()
	for {
		m, err := s.conn.Reader.Next()
		if err != nil {
			return fmt.Errorf("connection lost: %w", err)
		}
		s.heard.Store(true)
		switch m.Kind {
		case wire.Beat:
		case wire.Ack:
			err = s.acknowledge(m.Argument)
		case wire.Refused:
			s.endFeed(m)
		case wire.Full:
			s.noteFull()
		case wire.Room:
			err = s.answerProbe(m)
		default:
			err = m.Unexpected()
		}
		if err != nil {
			return err
		}
	}
}

func (s *Stream) acknowledge(number uint64) error {
	s.mu.Lock()
	covered := 1 + slices.IndexFunc(s.flushes, func(f flush) bool { return f.number == number })
	if covered == 0 {
		s.mu.Unlock()
		return fmt.Errorf("%w: an acknowledgement of flush %d, which was not asked for", wire.ErrProtocol, number)
	}
	sent := s.flushes[0].sent
	for _, f := range s.flushes[1:covered] {
		sent = append(sent, f.sent...)
	}
	sent = slices.DeleteFunc(sent, func(p progress) bool { return p.feed.closed || p.sequence == 0 })
	s.flushes = slices.Delete(s.flushes, 0, covered)
	s.mu.Unlock()
	for _, p := range sent {
		p.feed.listener.Acknowledged(p.sequence)
	}
	return nil
}

func (s *Stream) endFeed(refusal wire.Message) {
	s.mu.Lock()
	feed := s.feeds[refusal.Argument]
	wasOpen := feed.end()
	s.mu.Unlock()
	if wasOpen {
		feed.listener.Ended(fmt.Errorf("backup %s: %w", s.address, refusal.Err()))
	}
}

// watch counts ticks rather than time, so that a pause of this process is not held
// against the backup.
func (s *Stream) watch(limits Limits) {
	ticker := time.NewTicker(peer.BeatInterval)
	defer ticker.Stop()
	var (
		silent, waited       time.Duration
		unflushed, unchecked int
		oldest               uint64
	)
	for {
		s.mu.Lock()
		mayBeFull := s.recheck > 0
		unchecked++
		if !mayBeFull {
			unchecked = 0
		} else if unchecked > recheckTicks {
			unchecked = 0
			s.ask(s.recheck)
		}
		dirty, owes, first := len(s.dirty) > 0, len(s.flushes)+len(s.probes) > 0, uint64(0)
		if len(s.flushes) > 0 {
			first = s.flushes[0].number
		}
		s.mu.Unlock()

		if silent += peer.BeatInterval; s.heard.Swap(false) || !owes {
			silent = 0
		}
		if waited += peer.BeatInterval; first != oldest || !owes {
			waited, oldest = 0, first
		}
		if unflushed++; !dirty {
			unflushed = 0
		}
		if limits.Silence > 0 && silent >= limits.Silence {
			s.fail(errSilent)
			return
		}
		s.setSlow(limits.Slow > 0 && waited >= limits.Slow)
		if unflushed > unflushedTicks || dirty && s.Blocked() {
			unflushed = 0
			s.Flush()
		}

		wake, tick := s.owed, ticker.C
		if dirty || owes || mayBeFull {
			wake = nil
		} else {
			ticker.Stop()
		}
		select {
		case <-tick:
		case <-wake:
			ticker.Reset(peer.BeatInterval)
			select { // Work that comes and goes within a tick must not make this spin.
			case <-tick:
			case <-s.broken:
				return
			}
		case <-s.broken:
			return
		}
	}
}

// Owes reports whether the backup has been asked to acknowledge some of a feed, and has not done so yet.
func (s *Stream) Owes(feed *Feed) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.ContainsFunc(s.flushes, func(f flush) bool {
		return slices.ContainsFunc(f.sent, func(p progress) bool { return p.feed == feed })
	})
}

func (s *Stream) setSlow(slow bool) {
	if s.slow.Swap(slow) != slow {
		s.tellFeeds()
	}
}

// tellFeeds says that Slow or OutOfSpace has changed.
func (s *Stream) tellFeeds() {
	s.mu.Lock()
	feeds := slices.Collect(maps.Values(s.feeds))
	s.mu.Unlock()
	for _, feed := range feeds {
		feed.listener.Changed()
	}
}

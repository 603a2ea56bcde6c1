package stream

import (
	"context"
	"fmt"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// largePut is the size from which a master asks for room first, since the space
// that a backup holds back for puts in flight might not cover it.
const largePut = 4 << 20

// HasRoom reports whether CheckSpace would succeed without asking.
func (s *Stream) HasRoom(bytes int64) bool { return bytes == 0 || bytes < largePut && !s.full.Load() }

// CheckSpace fails with [core.ErrNoSpace] if the backup has no room for so many
// bytes of puts. A master cannot take back what it has applied, so it must ask
// before. That costs a round trip only for a large put, for the first, or after the
// backup has said that it is full.
func (s *Stream) CheckSpace(ctx context.Context, bytes int64) error {
	if s.HasRoom(bytes) {
		return nil
	}
	s.mu.Lock()
	p := s.ask(bytes)
	s.mu.Unlock()
	select {
	case <-p.answered:
		if !p.room {
			return s.NoSpace()
		}
		return nil
	case <-s.broken:
		return s.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// NoSpace returns the error for a put that the backup has no room for.
func (s *Stream) NoSpace() error {
	return fmt.Errorf("%w of backup %s; delete chunks or free other space on it, and writes resume",
		core.ErrNoSpace, s.address)
}

// OutOfSpace reports whether the backup has refused an ordinary put, and has not had room for it since.
func (s *Stream) OutOfSpace() bool { return s.outOfSpace.Load() }

// probe is a question whether the backup has room for so many bytes of puts.
type probe struct {
	bytes int64
	// room is set before answered is closed.
	room     bool
	answered chan struct{}
}

// ask returns a probe that is on its way. Callers share one for the same size, and all ordinary puts share
// one, so that probes do not pile up behind a backup that does not answer. The caller holds mu.
func (s *Stream) ask(bytes int64) *probe {
	for _, p := range s.probes {
		if p.bytes == bytes || max(p.bytes, bytes) < largePut {
			return p
		}
	}
	p := &probe{bytes: bytes, answered: make(chan struct{})}
	if s.err == nil {
		s.probes = append(s.probes, p)
		s.add(wire.Message{Kind: wire.Probe, Argument: uint64(bytes)})
		s.owed.Ring()
	}
	return p
}

// noteFull takes a Full message.
func (s *Stream) noteFull() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.full.Store(true)
	s.recheck = max(s.recheck, 1)
	s.owed.Ring()
}

// answerProbe takes a Room message.
func (s *Stream) answerProbe(m wire.Message) error {
	s.mu.Lock()
	if len(s.probes) == 0 {
		s.mu.Unlock()
		return m.Unexpected()
	}
	p, was := s.probes[0], s.OutOfSpace()
	p.room, s.probes = m.Argument != 0, s.probes[1:]
	switch {
	case p.room:
		s.recheck = 0
		s.full.Store(false)
		s.outOfSpace.Store(false)
	case p.bytes < largePut:
		s.recheck = p.bytes
		s.outOfSpace.Store(true)
	default: // A disk that is too small for one huge put is not full.
		s.recheck = max(s.recheck, 1)
	}
	close(p.answered)
	s.owed.Ring()
	s.mu.Unlock()
	if was != s.OutOfSpace() {
		s.tellFeeds()
	}
	return nil
}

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
	answer := make(chan bool, 1)
	s.mu.Lock()
	if s.err == nil {
		s.probes = append(s.probes, answer)
		s.add(wire.Message{Kind: wire.Probe, Argument: uint64(bytes)})
		s.owed.Ring()
	}
	s.mu.Unlock()
	select {
	case room := <-answer:
		if !room {
			return fmt.Errorf("%w of backup %s; delete chunks or free other space on it, and writes resume", core.ErrNoSpace, s.address)
		}
		return nil
	case <-s.broken:
		return s.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// answerProbe takes a Room message.
func (s *Stream) answerProbe(m wire.Message) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.probes) == 0 {
		return m.Unexpected()
	}
	room := m.Argument != 0
	if room {
		s.full.Store(false)
	}
	s.probes[0] <- room
	s.probes = s.probes[1:]
	return nil
}

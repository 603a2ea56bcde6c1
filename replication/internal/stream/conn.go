package stream

import (
	"fmt"
	"time"

	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// send and receive are the goroutines that own the connection.
func (s *Stream) send() {
	var sending []byte
	for {
		select {
		case <-s.wake:
		case <-s.broken:
			return
		}
		s.mu.Lock()
		ahead := s.ahead
		sending, s.unsent, s.ahead = s.unsent, sending[:0], nil
		s.blocked.Store(s.err != nil)
		s.sent.fire()
		s.mu.Unlock()

		ahead = append(ahead, sending)
		if _, err := ahead.WriteTo(s.conn); err != nil {
			// The receiver reports: it may yet read the backup's reason.
			_ = s.conn.SetReadDeadline(time.Now().Add(time.Second))
			return
		}
		if cap(sending) > keptBuffer {
			sending = nil
		}
	}
}

func (s *Stream) receive(reader *wire.Reader) error {
	for {
		m, err := reader.Next()
		if err != nil {
			return fmt.Errorf("connection lost: %w", err)
		}
		switch m.Kind {
		case wire.Ack:
			err = s.acknowledge(Position(m.Argument))
		case wire.Full:
			s.full.Store(true)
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

func (s *Stream) acknowledge(position Position) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if position > s.requested || position < Position(s.durable.Load()) {
		return fmt.Errorf("%w: an acknowledgement of position %d, which was not asked for", wire.ErrProtocol, position)
	}
	s.durable.Store(uint64(position))
	s.acked.fire()
	return nil
}

func (s *Stream) fail(cause error) {
	s.mu.Lock()
	if s.err == nil {
		s.err, s.unsent, s.ahead = fmt.Errorf("backup server %s: %w", s.address, cause), nil, nil
		s.blocked.Store(true)
		close(s.broken)
	}
	s.mu.Unlock()
	_ = s.conn.Close()
}

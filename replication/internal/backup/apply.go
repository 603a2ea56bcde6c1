package backup

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// A master cannot take a batch back, so one that meets a full device is tried again
// for a while.
const (
	retries    = 100
	retryPause = 100 * time.Millisecond
)

var errTokenEnded = fmt.Errorf("%w: the zone was opened again, or the backup has restarted", wire.ErrStale)

func (s *session) bind(m wire.Message) error {
	if len(m.Body) != 8 || m.Argument == 0 {
		return fmt.Errorf("%w: malformed Bind", wire.ErrProtocol)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	z := s.zones[core.ZoneID(binary.LittleEndian.Uint64(m.Body))]
	if z == nil || z.token != m.Argument || z.session != nil {
		s.refuse(m.Argument, errTokenEnded)
		return nil
	}
	z.session, s.bound[m.Argument] = s, z
	return nil
}

func (s *session) unbind(token uint64) {
	z := s.bound[token]
	delete(s.bound, token)
	s.mu.Lock()
	defer s.mu.Unlock()
	if z != nil && z.token == token {
		z.token, z.session, z.whole = 0, nil, false
	}
}

// logBatch passes over a batch whose token has ended. The master was told then.
func (s *session) logBatch(ctx context.Context, m wire.Message) error {
	var batch chunklog.Batch
	if len(m.Body) < 8 {
		return fmt.Errorf("%w: malformed batch: it has no sequence number", wire.ErrProtocol)
	} else if err := batch.SetBytes(m.Body[8:]); err != nil {
		return fmt.Errorf("%w: %w", wire.ErrProtocol, err)
	}
	z := s.bound[m.Argument]
	if z == nil {
		return nil
	}
	if err := z.turn.Take(ctx); err != nil {
		return err
	}
	defer z.turn.Release()
	s.mu.Lock()
	current := z.token == m.Argument
	if current {
		z.appends++
	}
	s.mu.Unlock()
	if !current {
		return nil
	}

	err := s.append(ctx, z.id, &batch)

	s.mu.Lock()
	defer s.mu.Unlock()
	z.appends++
	s.touch(z)
	switch sequence := binary.LittleEndian.Uint64(m.Body); {
	case err != nil:
		s.revoke(z, err)
	case z.whole && sequence != 0:
		z.state.Label.Mark.Sequence = sequence
	default:
		z.state.Exact = false
	}
	return nil
}

// append logs a batch. On a full device it tells the master, and finds room for
// what that sent before it knew.
func (s *session) append(ctx context.Context, zone core.ZoneID, batch *chunklog.Batch) error {
	position, err := s.log.Append(ctx, zone, batch)
	if !s.saidFull && (isShortage(err) || s.log.Full()) { // Deletes can use up the room for forced puts.
		s.saidFull = true
		_ = s.conn.Send(wire.Message{Kind: wire.Full}) // An error ends the session.
	}
	for n := 0; n < retries && isShortage(err); n++ {
		if n > 0 && event.Sleep(ctx, retryPause, nil) != nil {
			break
		}
		position, err = s.log.ForceAppend(ctx, zone, batch)
	}
	s.last = max(s.last, position)
	return err
}

func (s *session) seal(m wire.Message) error {
	seal, err := replica.ParseSeal(m.Body)
	if err != nil {
		return fmt.Errorf("%w: malformed Seal", wire.ErrProtocol)
	}
	z := s.bound[m.Argument]
	s.mu.Lock()
	defer s.mu.Unlock()
	if z == nil || z.token != m.Argument {
		return nil
	}
	z.whole, z.state.Exact, z.state.Confirmed = true, true, true
	label := &z.state.Label
	label.Mark = replica.Mark{Term: label.Term, Sequence: seal.Sequence}
	if seal.Standing.Version != 0 {
		label.Standing, label.Version = seal.Standing, max(label.Version, seal.Standing.Version)
		s.sealed = true
	}
	s.touch(z)
	return nil
}

func (s *session) probe(bytes int64) error {
	answer := wire.Message{Kind: wire.Room}
	if err := s.log.CheckSpace(bytes); err == nil {
		answer.Argument, s.saidFull = 1, false
	} else if !isShortage(err) {
		return err
	}
	return s.conn.Send(answer)
}

// isShortage reports whether an error may pass by itself.
func isShortage(err error) bool {
	return errors.Is(err, core.ErrNoSpace) && !errors.Is(err, chunklog.ErrFailed)
}

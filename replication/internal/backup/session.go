package backup

import (
	"context"
	"errors"
	"math"
	"sync"

	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/peer"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// session is one master's stream. One goroutine receives and appends, and another
// waits for the disk and answers, so neither holds up the other.
type session struct {
	*Backup
	conn *peer.Session

	// Of the receiving goroutine.
	bound map[uint64]*zone // By token.
	last  chunklog.Position
	// sealed says that a standing has changed since the last Flush.
	sealed bool
	// saidFull is set from a Full message to the Room that ends it.
	saidFull bool

	due      event.Bell
	dueMu    sync.Mutex
	refusals []wire.Message
	// flush is the newest request, whose answer covers older ones.
	flush flush
}

// flush is a master's request to hear when all before it is durable.
type flush struct {
	argument uint64 // 0 for no request.
	position chunklog.Position
	labels   bool
}

// serveStream returns the first error of either goroutine, once both have ended.
func (b *Backup) serveStream(ctx context.Context, conn *peer.Session, _ []byte) ([]byte, error) {
	s := &session{Backup: b, conn: conn, bound: map[uint64]*zone{}, due: event.NewBell()}
	ctx, cancel := context.WithCancelCause(ctx)
	answered := make(chan struct{})
	go func() {
		defer close(answered)
		cancel(s.answer(ctx))
		conn.Interrupt()
	}()
	cancel(s.receive(ctx))
	<-answered
	for token := range s.bound {
		s.unbind(token)
	}
	return nil, context.Cause(ctx)
}

// receive copies each batch from the receive buffer straight into the write
// buffer. When that is full it stops reading, which holds the master back.
func (s *session) receive(ctx context.Context) error {
	for {
		m, err := s.conn.Reader.Next()
		if err != nil {
			return err
		}
		switch m.Kind {
		case wire.Log:
			err = s.logBatch(ctx, m)
		case wire.Bind:
			err = s.bind(m)
		case wire.Unbind:
			s.unbind(m.Argument)
		case wire.Seal:
			err = s.seal(m)
		case wire.Probe:
			err = s.probe(int64(min(m.Argument, math.MaxInt64)))
		case wire.Flush:
			s.dueMu.Lock()
			s.flush = flush{argument: m.Argument, position: s.last, labels: s.flush.labels || s.sealed}
			s.dueMu.Unlock()
			s.sealed = false
			s.due.Ring()
		default:
			err = m.Unexpected()
		}
		if err != nil {
			return err
		}
	}
}

// refuse tells the master that a token has ended, ahead of any Ack that is asked
// for later. It does not block.
func (s *session) refuse(token uint64, reason error) {
	m := wire.NewError(reason)
	m.Kind, m.Argument = wire.Refused, token
	s.dueMu.Lock()
	s.refusals = append(s.refusals, m)
	s.dueMu.Unlock()
	s.due.Ring()
}

func (s *session) answer(ctx context.Context) error {
	for {
		select {
		case <-s.due:
		case <-s.log.Failed(): // A master that never waits must learn of it too.
			return s.log.Err()
		case <-ctx.Done():
			return ctx.Err()
		}
		s.dueMu.Lock()
		refusals, f := s.refusals, s.flush
		s.refusals, s.flush = nil, flush{}
		s.dueMu.Unlock()

		var err error
		for _, m := range refusals {
			err = errors.Join(err, s.conn.Send(m))
		}
		if err == nil && f.argument != 0 {
			err = s.acknowledge(ctx, f)
		}
		if err != nil {
			return err
		}
	}
}

func (s *session) acknowledge(ctx context.Context, f flush) error {
	s.conn.BeginWork()
	defer s.conn.EndWork()
	if err := s.log.Wait(ctx, f.position); err != nil {
		return err
	}
	if f.labels {
		if err := s.save(ctx); err != nil {
			return err
		}
	}
	return s.conn.Send(wire.Message{Kind: wire.Ack, Argument: f.argument})
}

package backup

import (
	"context"
	"errors"
	"io"
	"math"
	"net"
	"sync"
	"syscall"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

const (
	helloTimeout = 10 * time.Second
	// farewellTimeout bounds the effort to tell a peer why it is dropped.
	farewellTimeout = time.Second
	// A master cannot take a message back, so one that meets a shortage is tried
	// again for a while.
	retries    = 100
	retryPause = 100 * time.Millisecond
)

// flush is a master's request to hear when a position is durable.
type flush struct {
	argument uint64
	position chunklog.Position
}

// session is one master's connection. One goroutine receives and appends, and
// another waits for the disk and acknowledges, so neither holds up the other.
type session struct {
	conn   net.Conn
	reader *wire.Reader
	log    *chunklog.Log
	// flushes holds only the newest request, whose answer covers older ones.
	flushes chan flush
	// saidFull is set from a Full message to the Room that ends it.
	saidFull bool
	sending  sync.Mutex
}

// serveSession serves a connection to its end, and closes it. It returns nil if
// the peer left in good order or ctx ended.
func serveSession(ctx context.Context, conn net.Conn, log *chunklog.Log) error {
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()

	s := session{conn: conn, reader: wire.NewReader(conn), log: log, flushes: make(chan flush, 1)}
	err := s.greet()
	if err == nil {
		err = s.run(ctx)
	}
	if errors.Is(err, io.EOF) || ctx.Err() != nil {
		return nil
	}
	// Closing with input unread could reset the connection and lose the reason.
	_ = conn.SetDeadline(time.Now().Add(farewellTimeout))
	if wire.NewError(err).Send(conn) == nil {
		_, _ = io.Copy(io.Discard, conn)
	}
	return err
}

func (s *session) greet() error {
	if err := s.conn.SetDeadline(time.Now().Add(helloTimeout)); err != nil {
		return err
	}
	if err := s.reader.ReadHello(); err != nil {
		return err
	}
	if err := wire.NewHello().Send(s.conn); err != nil {
		return err
	}
	return s.conn.SetDeadline(time.Time{})
}

// run returns the first error of either goroutine, once both have ended.
func (s *session) run(ctx context.Context) error {
	ctx, cancel := context.WithCancelCause(ctx)
	acknowledged := make(chan struct{})
	go func() {
		defer close(acknowledged)
		cancel(s.acknowledge(ctx))
		_ = s.conn.SetReadDeadline(time.Now())
	}()
	cancel(s.receive(ctx))
	_ = s.conn.SetWriteDeadline(time.Now().Add(farewellTimeout))
	<-acknowledged
	return context.Cause(ctx)
}

// receive copies each batch from the receive buffer straight into the write
// buffer. When that is full it stops reading, which holds the master back.
func (s *session) receive(ctx context.Context) error {
	var last chunklog.Position
	for {
		m, err := s.reader.Next()
		if err != nil {
			return err
		}
		switch m.Kind {
		case wire.Log:
			var position chunklog.Position
			position, err = s.append(ctx, m)
			last = max(last, position)
		case wire.CreateZone:
			err = retry(ctx, func() error { return s.log.CreateZone(core.ZoneID(m.Argument), m.Body) })
		case wire.Probe:
			err = s.probe(int64(min(m.Argument, math.MaxInt64)))
		case wire.Flush:
			select {
			case <-s.flushes:
			default:
			}
			s.flushes <- flush{argument: m.Argument, position: last}
		default:
			err = m.Unexpected()
		}
		if err != nil {
			return err
		}
	}
}

// append logs a batch. On a full device it tells the master, and finds room for
// what that sent before it knew.
func (s *session) append(ctx context.Context, m wire.Message) (chunklog.Position, error) {
	var batch chunklog.Batch
	if err := batch.SetBytes(m.Body); err != nil {
		return 0, err
	}
	zone := core.ZoneID(m.Argument)
	position, err := s.log.Append(ctx, zone, &batch)
	if !s.saidFull && (isShortage(err) || s.log.Full()) { // Deletes can use up the room for forced puts.
		s.saidFull = true
		if err := s.send(wire.Message{Kind: wire.Full}); err != nil {
			return 0, err
		}
	}
	if !isShortage(err) {
		return position, err
	}
	err = retry(ctx, func() (err error) {
		position, err = s.log.ForceAppend(ctx, zone, &batch)
		return err
	})
	return position, err
}

func (s *session) probe(bytes int64) error {
	answer := wire.Message{Kind: wire.Room}
	if err := s.log.CheckSpace(bytes); err == nil {
		answer.Argument, s.saidFull = 1, false
	} else if !isShortage(err) {
		return err
	}
	return s.send(answer)
}

// isShortage reports whether an error may pass by itself.
func isShortage(err error) bool {
	return err != nil && !errors.Is(err, chunklog.ErrFailed) &&
		(errors.Is(err, core.ErrNoSpace) || errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE))
}

func retry(ctx context.Context, try func() error) error {
	err := try()
	for n := 0; n < retries && isShortage(err); n++ {
		select {
		case <-time.After(retryPause):
			err = try()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return err
}

func (s *session) acknowledge(ctx context.Context) error {
	for {
		select {
		case f := <-s.flushes:
			if err := s.log.Wait(ctx, f.position); err != nil {
				return err
			}
			if err := s.send(wire.Message{Kind: wire.Ack, Argument: f.argument}); err != nil {
				return err
			}
		case <-s.log.Failed(): // A master that never waits must learn of it too.
			return s.log.Err()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (s *session) send(m wire.Message) error {
	s.sending.Lock()
	defer s.sending.Unlock()
	return m.Send(s.conn)
}

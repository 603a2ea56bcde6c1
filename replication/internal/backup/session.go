package backup

import (
	"context"
	"errors"
	"io"
	"net"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

const (
	helloTimeout = 10 * time.Second
	// farewellTimeout bounds the effort to tell a peer why it is dropped.
	farewellTimeout = time.Second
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
	var (
		batch chunklog.Batch
		last  chunklog.Position
	)
	for {
		m, err := s.reader.Next()
		if err != nil {
			return err
		}
		switch m.Kind {
		case wire.Log:
			var position chunklog.Position
			if err = batch.SetBytes(m.Body); err == nil {
				position, err = s.log.Append(ctx, core.ZoneID(m.Argument), &batch)
			}
			last, batch = max(last, position), chunklog.Batch{}
		case wire.CreateZone:
			err = s.log.CreateZone(core.ZoneID(m.Argument), m.Body)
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

func (s *session) acknowledge(ctx context.Context) error {
	var reply []byte
	for {
		select {
		case f := <-s.flushes:
			if err := s.log.Wait(ctx, f.position); err != nil {
				return err
			}
			reply = wire.Message{Kind: wire.Ack, Argument: f.argument}.Append(reply[:0])
			if _, err := s.conn.Write(reply); err != nil {
				return err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

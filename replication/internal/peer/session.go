package peer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

const (
	helloTimeout = 10 * time.Second
	// stallTimeout is how long a peer may leave a reply unread.
	stallTimeout = 30 * time.Second
	// farewellTimeout bounds the effort to tell a peer why it is dropped.
	farewellTimeout = time.Second
)

// Session is the accepting end of a connection.
type Session struct {
	// Reader is for a handler that takes the connection over. When that returns,
	// the connection ends.
	Reader *wire.Reader

	socket  net.Conn
	ctx     context.Context
	end     context.CancelFunc
	sending event.Slots
	// work counts the reasons to beat. Not being blocked in a read is one.
	work    atomic.Int32
	beating atomic.Bool
	heart   *time.Timer
}

func (s *Server) serve(ctx context.Context, socket net.Conn) error {
	defer func() { _ = socket.Close() }()
	session := &Session{socket: socket, sending: make(event.Slots, 1)}
	session.ctx, session.end = context.WithCancel(ctx)
	defer session.end()
	defer context.AfterFunc(session.ctx, func() { _ = socket.Close() })()
	session.Reader = wire.NewReader(sessionIO{session})
	defer session.Reader.Trim()
	session.work.Store(1)

	err := session.greet(s.identity())
	if err == nil {
		session.heart = time.AfterFunc(time.Hour, session.beat)
		session.heart.Stop()
		defer session.heart.Stop()
		err = session.answer(s.handlers)
	}
	if errors.Is(err, io.EOF) || ctx.Err() != nil {
		return nil
	}
	// Closing with input unread could reset the connection and lose the reason.
	farewell := time.AfterFunc(farewellTimeout, session.end)
	defer farewell.Stop()
	if session.Send(wire.NewError(err)) == nil {
		_ = socket.SetReadDeadline(time.Time{})
		_, _ = io.Copy(io.Discard, socket)
	}
	return err
}

func (s *Session) greet(identity wire.Identity) error {
	_ = s.socket.SetReadDeadline(time.Now().Add(helloTimeout)) // Else reading fails too.
	if secured, ok := s.socket.(interface{ Handshake() error }); ok {
		if err := secured.Handshake(); err != nil && !errors.Is(err, io.EOF) {
			return fmt.Errorf("%w: TLS: %w", wire.ErrProtocol, err)
		}
	}
	if err := s.Reader.ReadHello(identity); err != nil {
		return err
	}
	_ = s.socket.SetReadDeadline(time.Time{})
	return s.Send(wire.NewHello(identity))
}

func (s *Session) answer(handlers Handlers) error {
	for {
		call, err := s.Reader.Next()
		if err != nil {
			return err
		}
		method, reply := wire.Method(call.Argument), wire.Message{Kind: wire.Done}
		switch handler := handlers[method]; {
		case call.Kind != wire.Call:
			return call.Unexpected()
		case handler != nil:
			reply.Body, err = handler(s.ctx, s, call.Body)
		case method != wire.Ping:
			err = fmt.Errorf("%w: unknown method %d", wire.ErrProtocol, method)
		}
		if method == wire.Stream || errors.Is(err, wire.ErrProtocol) {
			return err
		}
		if s.ctx.Err() != nil {
			return s.ctx.Err() // Whatever the handler says, the caller must not take it for a refusal.
		}
		if err != nil {
			reply = wire.NewError(err)
		}
		if err := s.Send(reply); err != nil {
			return err
		}
	}
}

// Send writes a message. Any goroutine may call it. An error ends the session.
func (s *Session) Send(m wire.Message) error {
	if err := s.sending.Take(s.ctx); err != nil {
		return err
	}
	defer s.sending.Release()
	err := m.Send(sessionIO{s})
	if err != nil {
		s.end()
	}
	return err
}

// Interrupt makes reading fail.
func (s *Session) Interrupt() { _ = s.socket.SetReadDeadline(time.Now()) }

// BeginWork makes the session beat until EndWork.
func (s *Session) BeginWork() {
	s.work.Add(1)
	s.startBeating()
}

// EndWork ends what BeginWork began. One more beat may follow.
func (s *Session) EndWork() { s.work.Add(-1) }

func (s *Session) startBeating() {
	if s.heart != nil && !s.beating.Load() && s.beating.CompareAndSwap(false, true) {
		s.heart.Reset(BeatInterval)
	}
}

func (s *Session) beat() {
	if s.ctx.Err() != nil || s.Send(wire.Message{Kind: wire.Beat}) != nil {
		return
	}
	if s.beating.Store(false); s.work.Load() > 0 {
		s.startBeating()
	}
}

// sessionIO is a session's socket, with a time limit on writes, and with reads that
// count as no work.
type sessionIO struct{ *Session }

func (s sessionIO) Read(p []byte) (int, error) {
	s.EndWork()
	defer s.BeginWork()
	return s.socket.Read(p)
}

func (s sessionIO) Write(p []byte) (int, error) { return writeInPieces(s.socket, p, stallTimeout) }

package peer

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

const (
	// maxSessions is well above a few for each node of a large cluster.
	maxSessions = 16384
	// acceptPause keeps a lack of file descriptors from becoming a busy loop.
	acceptPause = 100 * time.Millisecond
	// warningInterval keeps a peer that tries again and again from flooding the log.
	warningInterval = 10 * time.Second
)

var errTooManySessions = fmt.Errorf("the node has %d connections from peers already", maxSessions)

// Handlers answer calls. The request is valid until the handler returns or reads
// from the session. The context ends if the caller is found to be gone.
type Handlers map[wire.Method]func(ctx context.Context, s *Session, request []byte) (reply []byte, err error)

// Server serves the peers that connect to a listener.
type Server struct {
	listener net.Listener
	identity func() wire.Identity
	handlers Handlers
	logger   *slog.Logger
	life     context.Context
	stop     context.CancelFunc
	running  sync.WaitGroup

	mu     sync.Mutex
	warned time.Time
}

// Serve starts a server, which owns the listener.
func Serve(listener net.Listener, identity func() wire.Identity, handlers Handlers, logger *slog.Logger) *Server {
	ctx, stop := context.WithCancel(context.Background())
	s := &Server{listener: listener, identity: identity, handlers: handlers, logger: logger, life: ctx, stop: stop}
	s.running.Go(func() { s.accept(ctx) })
	return s
}

// Loop returns a transport that dials this server whatever the address, without a socket. A node's
// stream to itself takes it, which spares each flush four system calls.
func (s *Server) Loop() core.Transport { return loop{server: s} }

type loop struct {
	core.Transport // It cannot listen.
	server         *Server
}

func (l loop) Dial(context.Context, string) (net.Conn, error) {
	s := l.server
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.life.Err() != nil {
		return nil, net.ErrClosed
	}
	near, far := net.Pipe()
	s.running.Go(func() { _ = s.serve(s.life, far) }) // The other end hears of any error.
	return near, nil
}

func (s *Server) accept(ctx context.Context) {
	sessions := make(event.Slots, maxSessions)
	for {
		socket, err := s.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			s.warn("cannot accept a peer", s.listener.Addr(), err)
			if event.Sleep(ctx, acceptPause, nil) != nil {
				return
			}
			continue
		}
		select {
		case sessions <- struct{}{}:
			s.running.Go(func() {
				defer sessions.Release()
				if err := s.serve(ctx, socket); errors.Is(err, wire.ErrProtocol) {
					s.warn("dropped a peer", socket.RemoteAddr(), err)
				} else if err != nil {
					s.logger.Debug("lost a peer", "peer", socket.RemoteAddr().String(), "error", err)
				}
			})
		default:
			_ = socket.SetDeadline(time.Now().Add(acceptPause))
			_ = wire.NewError(errTooManySessions).Send(socket) // The peer may be gone.
			_ = socket.Close()
		}
	}
}

func (s *Server) warn(message string, address net.Addr, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.warned) >= warningInterval {
		s.warned = time.Now()
		s.logger.Warn(message, "address", address.String(), "error", err)
	}
}

// Close ends all connections, and waits for their handlers.
func (s *Server) Close() error {
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	err := s.listener.Close()
	s.running.Wait()
	if errors.Is(err, net.ErrClosed) {
		return nil
	}
	return err
}

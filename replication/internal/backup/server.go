// Package backup is the backup server: it logs what masters send, and
// acknowledges what is durable.
package backup

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

const (
	// maxSessions is far above one for each master of a large cluster.
	maxSessions = 4096
	// acceptPause keeps a lack of file descriptors from becoming a busy loop.
	acceptPause = 100 * time.Millisecond
)

var errTooManySessions = fmt.Errorf("the backup server has %d connections already", maxSessions)

// Server serves the masters that connect to a listener.
type Server struct {
	listener net.Listener
	log      *chunklog.Log
	logger   *slog.Logger
	stop     context.CancelFunc
	running  sync.WaitGroup
}

// Serve starts a server, which owns the listener.
func Serve(listener net.Listener, log *chunklog.Log, logger *slog.Logger) *Server {
	ctx, stop := context.WithCancel(context.Background())
	s := &Server{listener: listener, log: log, logger: logger, stop: stop}
	s.running.Go(func() { s.accept(ctx) })
	return s
}

func (s *Server) accept(ctx context.Context) {
	sessions := make(chan struct{}, maxSessions)
	for {
		conn, err := s.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			s.logger.Warn("cannot accept a peer", "error", err)
			select {
			case <-time.After(acceptPause):
				continue
			case <-ctx.Done():
				return
			}
		}
		select {
		case sessions <- struct{}{}:
			s.running.Go(func() {
				defer func() { <-sessions }()
				if err := serveSession(ctx, conn, s.log); err != nil {
					s.logger.Error("dropped a peer", "peer", conn.RemoteAddr().String(), "error", err)
				}
			})
		default:
			_ = conn.SetDeadline(time.Now().Add(acceptPause))
			_ = wire.NewError(errTooManySessions).Send(conn) // The peer may be gone.
			_ = conn.Close()
		}
	}
}

// Close ends all connections. What they delivered stays in the log.
func (s *Server) Close() error {
	s.stop()
	err := s.listener.Close()
	s.running.Wait()
	if errors.Is(err, net.ErrClosed) {
		return nil
	}
	return err
}

// Package server answers clients in the Redis protocol.
//
// Each connection has two goroutines. One parses and applies commands without
// ever waiting for the disk, and gathers their replies in a batch. The other
// waits until what a batch tells of is durable, and only then sends it:
//
//	socket → session (applies) → batch → outbox (waits) → socket
//
// So the writes of a pipeline share a flush, and no client sees a result that a
// crash could undo.
//
// Stock clients send commands again after some errors and after silence. Three files keep them from
// repeating a write: policy.go knows what each library resends, cancel.go cancels the commands of a client
// that has left or is about to time out, and resend.go changes the errors that would cause a repeat.
// budget.go bounds the memory of all connections together.
package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/secret"
	"github.com/ramkeep/ramkeep/replication"
)

// limits bound what clients can make the node hold, beyond the limits of
// package resp on a request. docs/protocol.md states them.
type limits struct {
	connections int
	// replySize bounds a reply that has more than one value.
	replySize int
	// unread is how many bytes of replies may wait before their connection's
	// requests are left unread too.
	unread int
	// stall is how long a client may take no replies while nothing else can
	// happen on its connection.
	stall time.Duration
	// buffers bounds the requests and replies of all connections together.
	buffers int64
	// contendedStall is how long a client that holds buffers may make no progress while others wait. It is
	// no less than a stock client's timeout, so such a client gets errors before it is dropped.
	contendedStall time.Duration
	// idle is how long a connection must be silent to give its buffers back. That takes up to twice as long.
	idle time.Duration
	// halfCloseWindow is how soon after a command has begun to wait its client must end its requests, to
	// count as still reading.
	halfCloseWindow time.Duration
	// readTimeout is [Config.ReadTimeout].
	readTimeout time.Duration
	// loginTime is how long a client may take to give the password.
	loginTime time.Duration
	// shutdown is how long Close waits for the disk and for clients.
	shutdown time.Duration
}

var defaultLimits = limits{
	connections:     10_000,
	replySize:       128 << 20,
	unread:          256 << 20,
	stall:           time.Minute,
	buffers:         2 << 30,
	contendedStall:  defaultTimeout,
	idle:            time.Second,
	halfCloseWindow: 150 * time.Millisecond,
	loginTime:       time.Minute,
	shutdown:        5 * time.Second,
}

const (
	minAcceptDelay = 5 * time.Millisecond
	maxAcceptDelay = time.Second
	// warningInterval keeps a storm of connections from flooding the log.
	warningInterval = time.Minute
)

// Config is what a server offers, and to whom.
type Config struct {
	Node   *replication.Node
	Lock   secret.Lock
	Logger *slog.Logger
	// BufferLimit bounds the requests and replies of all connections together. 0 stands for the default.
	BufferLimit int64
	// ReadTimeout is how long clients wait for a reply before they resend. 0 stands for each library's default.
	ReadTimeout time.Duration
	// Acknowledged is told how long each batch of replies has waited for the backups.
	Acknowledged func(time.Duration)
}

// Server serves the clients of one listener.
type Server struct {
	listener net.Listener
	node     *replication.Node
	logger   *slog.Logger
	limits   limits
	lock     secret.Lock
	started  time.Time
	// runID differs from start to start.
	runID string
	// table is commands. Those of them that describe it cannot refer to the variable.
	table        commandTable
	clients      roster
	batcher      *batcher
	budget       *budget
	acknowledged func(time.Duration)
	// open is closed once commands on chunks may run.
	open chan struct{}

	// Once stopping ends, no more commands start. Once alive ends, nothing
	// waits any more.
	stopping, alive context.Context
	stop, abort     context.CancelFunc

	// deserted is closed once running has ended. shared is what the connections needed until then.
	deserted        chan struct{}
	running, shared sync.WaitGroup
	connections     atomic.Int64
	refused         atomic.Int64
	warning         sync.Mutex
	warned          map[string]time.Time // when each message was last logged
	closing         sync.Once
	closeErr        error
}

// Serve starts to answer the clients of listener, which it takes over, and
// returns at once. Until Open, it tells them that the node is starting.
func Serve(listener net.Listener, c Config) *Server {
	limits := defaultLimits
	limits.connections = clientFiles(limits.connections)
	limits.buffers, limits.readTimeout = cmp.Or(c.BufferLimit, limits.buffers), c.ReadTimeout
	return serve(listener, c, limits)
}

func serve(listener net.Listener, c Config, limits limits) *Server {
	s := &Server{
		listener: listener, node: c.Node, lock: c.Lock, logger: c.Logger, limits: limits, acknowledged: c.Acknowledged,
		open: make(chan struct{}), warned: map[string]time.Time{},
	}
	s.started, s.runID, s.table = time.Now(), newRunID(), commands
	s.stopping, s.stop = context.WithCancel(context.Background())
	alive, abort := context.WithCancelCause(context.Background())
	s.alive, s.abort = alive, func() { abort(errStopping) }
	s.budget = newBudget(limits.buffers, limits.contendedStall)
	s.batcher, s.deserted = newBatcher(), make(chan struct{})
	s.shared.Go(func() { s.batcher.run(s.deserted) })
	s.running.Go(s.accept)
	return s
}

// Open lets clients use the node. Call it once.
func (s *Server) Open() { close(s.open) }

// IsOpen reports whether Open was called.
func (s *Server) IsOpen() bool {
	select {
	case <-s.open:
		return true
	default:
		return false
	}
}

// Close stops accepting connections and commands, and answers the commands that
// were applied. After five seconds it cuts off the connections that remain. Close
// the store only afterwards.
func (s *Server) Close() error {
	s.closing.Do(func() {
		s.stop()
		if err := s.listener.Close(); err != nil && !errors.Is(err, net.ErrClosed) {
			s.closeErr = fmt.Errorf("close the client listener: %w", err)
		}
		deadline := time.AfterFunc(s.limits.shutdown, s.abort)
		s.running.Wait()
		close(s.deserted)
		s.shared.Wait()
		deadline.Stop()
		s.abort()
	})
	return s.closeErr
}

func (s *Server) accept() {
	var lastID int64
	for delay := minAcceptDelay; ; {
		socket, err := s.listener.Accept()
		if err == nil {
			lastID++
			s.admit(socket, lastID)
			delay = minAcceptDelay
			continue
		}
		if s.stopping.Err() != nil || errors.Is(err, net.ErrClosed) {
			return
		}
		s.warn("cannot accept clients for now; if files ran out, raise ulimit -n", "error", err)
		select {
		case <-time.After(delay):
			delay = min(2*delay, maxAcceptDelay)
		case <-s.stopping.Done():
			return
		}
	}
}

func (s *Server) admit(socket net.Conn, id int64) {
	if s.connections.Load() >= int64(s.limits.connections) {
		s.warn("refusing clients: too many connections", "limit", s.limits.connections)
		s.clients.rejected.Add(1)
		// The reason is a courtesy, and a fresh socket has room for it.
		_ = socket.SetDeadline(time.Now().Add(minAcceptDelay)) // With TLS, a write begins by reading.
		_, _ = io.WriteString(socket, "-ERR max number of clients reached\r\n")
		_ = socket.Close()
		return
	}
	s.connections.Add(1)
	account := s.newAccount(socket)
	s.clients.add(id, socket, account)
	s.running.Go(func() {
		defer s.connections.Add(-1)
		defer s.clients.remove(id)
		defer account.close()
		s.serveConnection(socket, id, account)
	})
}

func (s *Server) newAccount(socket net.Conn) *account {
	return &account{budget: s.budget, drop: func(reason string) {
		s.shared.Go(func() { // Neither the log nor the closing of TLS may hold up the budget.
			s.warn("dropped a client that holds up the buffers; see clients.buffer_limit",
				"client", socket.RemoteAddr().String(), "reason", reason)
			disconnect(socket)
		})
	}}
}

func (s *Server) warn(message string, attributes ...any) {
	s.warning.Lock()
	defer s.warning.Unlock()
	if time.Since(s.warned[message]) >= warningInterval {
		s.warned[message] = time.Now()
		s.logger.Warn(message, attributes...)
	}
}

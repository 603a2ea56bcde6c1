package peer

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

const (
	maxCalls = 256
	maxIdle  = 32
	// trustedIdle is how long a connection may rest before it is pinged ahead of a
	// call. That spares a write the doubt whether a dead peer has applied it.
	trustedIdle = 100 * time.Millisecond
)

// An error of a call wraps one of these, unless the peer has reported it.
var (
	// ErrUnreached says that the peer has not got the request.
	ErrUnreached = errors.New("cannot reach the node")
	// ErrLost says that the peer may have got it.
	ErrLost = errors.New("lost the connection to the node")
)

var (
	errNoAnswer = errors.New("no answer")
	errGone     = errors.New("it has left the cluster")
)

// withoutContext keeps a time limit of ours from passing as the caller's.
func withoutContext(err error) error {
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, os.ErrDeadlineExceeded) {
		return errNoAnswer
	}
	return err
}

// Client calls one node, each call on a connection of its own. It is safe for
// concurrent use.
type Client struct {
	transport core.Transport
	target    Target
	silence   time.Duration
	calls     event.Slots
	life      context.Context
	end       context.CancelFunc

	mu   sync.Mutex
	idle []idleConn
}

type idleConn struct {
	*Conn
	since time.Time
}

// NewClient returns a client whose calls fail once the node is silent for so long.
func NewClient(transport core.Transport, target Target, silence time.Duration) *Client {
	c := &Client{transport: transport, target: target, silence: silence, calls: make(event.Slots, maxCalls)}
	c.life, c.end = context.WithCancel(context.Background())
	return c
}

// Call sends a request, and passes each part of the reply to receive, which must
// not keep the body. The last part is of kind Done.
func (c *Client) Call(ctx context.Context, method wire.Method, request []byte, receive func(wire.Message) error) error {
	bound, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(c.life, cancel)()
	fail := func(kind, err error) error {
		if c.life.Err() != nil {
			err = errGone
		} else if err = withoutContext(err); ctx.Err() != nil {
			err = ctx.Err()
		}
		return fmt.Errorf("%w at %s: %w", kind, c.target.Address, err)
	}

	if err := c.calls.Take(bound); err != nil {
		return fail(ErrUnreached, err)
	}
	defer c.calls.Release()
	conn, err := c.take(bound)
	if err != nil {
		return fail(ErrUnreached, err)
	}
	var refusal error
	if refusal, err = exchange(bound, conn, wire.Message{Kind: wire.Call, Argument: uint64(method), Body: request}, receive); err != nil {
		_ = conn.Close()
		if refusal != nil {
			return refusal
		}
		return fail(ErrLost, err)
	}
	c.put(conn)
	return refusal
}

// exchange returns the error of the peer or of receive, and one that leaves the
// connection useless.
func exchange(ctx context.Context, conn *Conn, call wire.Message, receive func(wire.Message) error) (refusal, err error) {
	keep := context.AfterFunc(ctx, func() { _ = conn.Close() })
	defer func() {
		if !keep() && err == nil {
			err = ctx.Err()
		}
	}()
	for err = call.Send(conn); err == nil; {
		var m wire.Message
		if m, err = conn.Reader.Next(); err != nil {
			break
		}
		switch m.Kind {
		case wire.Beat:
		case wire.Data:
			refusal = receive(m)
			err = refusal
		case wire.Done:
			refusal = receive(m)
			conn.Reader.Trim()
			return refusal, nil
		case wire.Error:
			return m.Err(), nil
		default:
			err = m.Unexpected()
		}
	}
	return refusal, err
}

func (c *Client) take(ctx context.Context) (*Conn, error) {
	if err := c.life.Err(); err != nil {
		return nil, err
	}
	var last idleConn
	c.mu.Lock()
	if n := len(c.idle); n > 0 {
		last, c.idle = c.idle[n-1], c.idle[:n-1]
	}
	c.mu.Unlock()
	if last.Conn != nil {
		if time.Since(last.since) < trustedIdle {
			return last.Conn, nil
		}
		_, err := exchange(ctx, last.Conn, wire.Message{Kind: wire.Call, Argument: uint64(wire.Ping)}, Discard)
		if err == nil {
			return last.Conn, nil
		}
		_ = last.Close()
		c.dropIdle() // The others are older.
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return nil, err
		}
	}
	conn, err := Dial(ctx, c.transport, c.target, c.silence)
	if err == nil {
		conn.Silence = c.silence
	}
	return conn, err
}

func (c *Client) put(conn *Conn) {
	c.mu.Lock()
	keep := len(c.idle) < maxIdle && c.life.Err() == nil
	if keep {
		c.idle = append(c.idle, idleConn{conn, time.Now()})
	}
	c.mu.Unlock()
	if !keep {
		_ = conn.Close()
	}
}

func (c *Client) dropIdle() {
	c.mu.Lock()
	idle := c.idle
	c.idle = nil
	c.mu.Unlock()
	for _, conn := range idle {
		_ = conn.Close()
	}
}

// Close makes calls fail, those under way too.
func (c *Client) Close() {
	c.end()
	c.dropIdle()
}

// Discard receives a reply that has nothing to say.
func Discard(wire.Message) error { return nil }

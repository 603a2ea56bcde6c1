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
	// maxCalls bounds the calls of each method to one node. Each method has a limit of its own, so that the calls
	// of clients, which wait longest during a failover, never hold up the fences that would end it.
	maxCalls = 256
	// maxLongCalls bounds, apart from those, the calls of each method that are marked with [Request.LongReply].
	maxLongCalls = 16
	// All connections of a burst of calls are kept for the next. Of those that then rest for idleLimit, all but
	// keptIdle are closed.
	keptIdle  = 32
	idleLimit = 10 * time.Second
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
	life      context.Context
	end       context.CancelFunc

	mu    sync.Mutex
	calls map[callClass]event.Slots
	// idle has the connection that has rested longest first. trimmer is set while it has more than keptIdle.
	idle    []idleConn
	trimmer *time.Timer
}

// callClass is the calls that share a limit.
type callClass struct {
	method    wire.Method
	longReply bool
}

type idleConn struct {
	*Conn
	since time.Time
}

// NewClient returns a client whose calls fail once the node is silent for so long.
func NewClient(transport core.Transport, target Target, silence time.Duration) *Client {
	c := &Client{transport: transport, target: target, silence: silence, calls: map[callClass]event.Slots{}}
	c.life, c.end = context.WithCancel(context.Background())
	return c
}

// Call sends a request, and passes each part of the reply to receive, which must
// not keep the body. The last part is of kind Done.
func (c *Client) Call(ctx context.Context, method wire.Method, request []byte, receive func(wire.Message) error) error {
	return c.Do(ctx, Request{Method: method, Body: request}, receive)
}

// Do is Call for a request with options.
func (c *Client) Do(ctx context.Context, request Request, receive func(wire.Message) error) error {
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

	slots := c.slotsOf(callClass{request.Method, request.LongReply})
	if err := slots.Take(bound); err != nil {
		return fail(ErrUnreached, err)
	}
	defer slots.Release()
	conn, err := c.take(bound)
	if err != nil {
		return fail(ErrUnreached, err)
	}
	var refusal error
	if refusal, err = exchange(bound, conn, request, receive); err != nil {
		_ = conn.Close()
		if refusal != nil {
			return refusal
		}
		return fail(ErrLost, err)
	}
	c.put(conn)
	return refusal
}

func (c *Client) slotsOf(class callClass) event.Slots {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.calls[class] == nil {
		limit := maxCalls
		if class.longReply {
			limit = maxLongCalls
		}
		c.calls[class] = make(event.Slots, limit)
	}
	return c.calls[class]
}

// exchange returns the error of the peer or of receive, and one that leaves the
// connection useless.
func exchange(ctx context.Context, conn *Conn, request Request, receive func(wire.Message) error) (refusal, err error) {
	keep := context.AfterFunc(ctx, func() { _ = conn.Close() })
	defer conn.Reader.Shrink()
	defer func() {
		if !keep() && err == nil {
			err = ctx.Err()
		}
	}()
	for err = request.send(conn); err == nil; {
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
			return receive(m), nil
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
		_, err := exchange(ctx, last.Conn, Request{Method: wire.Ping}, Discard)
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
	keep := c.life.Err() == nil
	if keep {
		c.idle = append(c.idle, idleConn{conn, time.Now()})
		c.trimLater()
	}
	c.mu.Unlock()
	if !keep {
		_ = conn.Close()
	}
}

// trimLater arranges for trim to run, if it may have work. The caller holds mu.
func (c *Client) trimLater() {
	if len(c.idle) > keptIdle && c.trimmer == nil {
		c.trimmer = time.AfterFunc(idleLimit, c.trim)
	}
}

func (c *Client) trim() {
	c.mu.Lock()
	var old []idleConn
	for len(c.idle) > keptIdle && time.Since(c.idle[0].since) >= idleLimit {
		old, c.idle = append(old, c.idle[0]), c.idle[1:]
	}
	c.trimmer = nil
	c.trimLater()
	c.mu.Unlock()
	for _, conn := range old {
		_ = conn.Close()
	}
}

func (c *Client) dropIdle() {
	c.mu.Lock()
	idle := c.idle
	c.idle = nil
	if c.trimmer != nil && c.trimmer.Stop() {
		c.trimmer = nil
	}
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

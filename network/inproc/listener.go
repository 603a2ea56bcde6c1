package inproc

import (
	"context"
	"net"
	"sync"
	"syscall"
)

// maxBacklog is how many connections can wait for Accept.
const maxBacklog = 128

// listener is a [net.Listener].
type listener struct {
	transport *Transport
	addr      addr

	mu      sync.Mutex
	changed sync.Cond
	backlog []*conn
	closed  bool
}

func newListener(t *Transport, a addr) *listener {
	l := &listener{transport: t, addr: a}
	l.changed.L = &l.mu
	return l
}

// enqueue hands a new connection's server end to Accept.
func (l *listener) enqueue(ctx context.Context, c *conn) error {
	stop := context.AfterFunc(ctx, func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.changed.Broadcast()
	})
	defer stop()

	l.mu.Lock()
	defer l.mu.Unlock()
	for !l.closed {
		if len(l.backlog) < maxBacklog {
			l.backlog = append(l.backlog, c)
			l.changed.Broadcast()
			return nil
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		l.changed.Wait()
	}
	return syscall.ECONNREFUSED
}

func (l *listener) Accept() (net.Conn, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for !l.closed {
		if len(l.backlog) > 0 {
			c := l.backlog[0]
			l.backlog[0], l.backlog = nil, l.backlog[1:]
			l.changed.Broadcast()
			return c, nil
		}
		l.changed.Wait()
	}
	return nil, l.errClosed("accept")
}

// Close frees the address and hangs up on the connections not yet accepted.
func (l *listener) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return l.errClosed("close")
	}
	l.closed = true
	l.transport.forget(l.addr)
	for _, c := range l.backlog {
		c.hangUp()
	}
	l.backlog = nil
	l.changed.Broadcast()
	return nil
}

func (l *listener) Addr() net.Addr { return l.addr }

func (l *listener) errClosed(op string) error {
	return &net.OpError{Op: op, Net: network, Addr: l.addr, Err: net.ErrClosed}
}

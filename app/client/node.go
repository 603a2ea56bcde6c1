package client

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/login"
)

const (
	// probePause is the least time between two probes of a node.
	probePause = 250 * time.Millisecond
	// trustedIdle is how long after its last reply a connection takes a write without
	// a PING ahead of it. So a busy client pays no round trip for that.
	trustedIdle = 100 * time.Millisecond
)

var errSilent = errors.New("it does not answer a PING within Options.PingTimeout")

// node is the pool of connections to one node, and what is known of its health.
type node struct {
	client  *Client
	address string
	seed    bool
	// turns has an element for each connection that is in use.
	turns chan struct{}

	mu      sync.Mutex
	idle    []*conn
	retired bool
	state   health
	probing bool
	probed  time.Time
}

// health is why a node seems down. The zero value is that of one that seems up.
type health struct {
	err error
	// since is the first failure in a row, and last the latest.
	since, last time.Time
}

func (h health) silent() bool { return errors.Is(h.err, errSilent) }

func (n *node) health() health {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.state
}

// fail makes calls avoid the node until a probe finds it well.
func (n *node) fail(err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.state.last = time.Now(); n.state.err == nil {
		n.state.since = n.state.last
	}
	if n.state.err = err; !isPassing(err) {
		n.closeIdle()
	}
}

func (n *node) recover() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.state = health{}
}

func (n *node) beginProbe() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.probing || time.Since(n.probed) < probePause {
		return false
	}
	n.probing = true
	return true
}

func (n *node) endProbe() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.probing, n.probed = false, time.Now()
}

// take returns a connection, for give to take back. For a write it makes sure, as far as
// one can, that the node is still there: a failure now leaves no doubt.
func (n *node) take(ctx context.Context, forWrite bool) (*conn, error) {
	asked := time.Now()
	select {
	case n.turns <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	c, err := n.connection(ctx, forWrite, asked)
	if err != nil {
		<-n.turns
	}
	return c, err
}

func (n *node) connection(ctx context.Context, forWrite bool, asked time.Time) (*conn, error) {
	if n.client.life.Err() != nil { // The call's own context ends a moment later.
		return nil, errClosed
	}
	if h := n.health(); h.silent() && h.last.After(asked) {
		return nil, h.err // Else each call in the queue would find that out in turn.
	}
	for c := n.popIdle(); c != nil; c = n.popIdle() {
		if hungUp(c.socket) {
			c.close()
			continue
		}
		if forWrite && time.Since(c.heard) > trustedIdle {
			if err := c.quick(ctx, ping); err != nil {
				c.close()
				return nil, err
			}
		}
		return c, nil
	}
	return n.dial(ctx)
}

func (n *node) popIdle() (c *conn) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if last := len(n.idle) - 1; last >= 0 {
		c, n.idle = n.idle[last], n.idle[:last]
	}
	return c
}

// dial returns once the node has answered. The kernel accepts connections for a process
// that is stopped, too.
func (n *node) dial(parent context.Context) (*conn, error) {
	ctx, cancel := context.WithTimeout(parent, n.client.options.PingTimeout)
	defer cancel()
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", n.address)
	if err == nil {
		c := newConn(n, socket)
		if err = c.greet(ctx); err == nil {
			return c, nil
		}
		c.close()
	}
	if login.RefusalOf(err) != login.None {
		return nil, fmt.Errorf("%w: check Options.Password and Options.TLS: %w", ErrDenied, err)
	}
	if failure, ok := errors.AsType[net.Error](err); parent.Err() == nil && (ctx.Err() != nil || ok && failure.Timeout()) {
		err = errSilent
	}
	return nil, err
}

func (n *node) give(c *conn) {
	n.mu.Lock()
	if c.broken || n.retired {
		c.close()
	} else {
		n.idle = append(n.idle, c)
	}
	n.mu.Unlock()
	<-n.turns
}

// retire closes the connections, each once it is not in use.
func (n *node) retire() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.retired = true
	n.closeIdle()
}

func (n *node) closeIdle() {
	for _, c := range n.idle {
		c.close()
	}
	n.idle = nil
}

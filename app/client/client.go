// Package client talks to a ramkeep cluster from Go.
//
// A [Client] remembers which master owns which chunk IDs and names, goes straight to
// it, and rides out a failover. It repeats a call only if that cannot be noticed: a
// read, or a write that is known to have changed nothing.
//
// Errors match those of package core with [errors.Is]. A write that fails has changed
// nothing, unless its error wraps [core.ErrUncertain].
package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/login"
	"github.com/ramkeep/ramkeep/core"
)

// Options configure a [Client]. A field that is zero stands for its default.
type Options struct {
	_ struct{}

	// Timeout bounds each call, with all its tries. The default is 30 s.
	Timeout time.Duration
	// PingTimeout is how long a node may take to accept a connection and answer a PING.
	// One that takes longer counts as down, and the calls that wait for it stop
	// waiting. The default is 2 s, the default lease of a node.
	PingTimeout time.Duration
	// Connections bounds the calls that are under way on one node. Others wait their
	// turn. The default is 16.
	Connections int
	// Password is that of the nodes, if they have one.
	Password string
	// TLS makes every connection speak it. Without a ServerName, a node's certificate must name the host
	// of its address.
	TLS *tls.Config
}

func (o Options) withDefaults() (Options, error) {
	if o.Timeout < 0 || o.PingTimeout < 0 || o.Connections < 0 {
		return o, errors.New("an option is negative: leave Timeout, PingTimeout and Connections 0 for their defaults")
	}
	o.Timeout = cmp.Or(o.Timeout, 30*time.Second)
	o.PingTimeout = cmp.Or(o.PingTimeout, 2*time.Second)
	o.Connections = cmp.Or(o.Connections, 16)
	return o, nil
}

func (o Options) login() login.Login { return login.Login{Password: o.Password, TLS: o.TLS} }

// ErrDenied reports a node that does not accept the password or the certificate, or whose own
// certificate the client does not accept. The call has changed nothing.
var ErrDenied = errors.New("access denied")

var errClosed = fmt.Errorf("the client is %w", core.ErrClosed)

// Client is the chunks of a cluster. It is safe for concurrent use, and operations on
// one chunk are linearizable.
type Client struct {
	options Options
	// ranges has the masters of chunk IDs, and slots those of names.
	ranges, slots space
	// life ends with Close.
	life context.Context
	end  context.CancelFunc
	// probing has the goroutines that ask nodes whether they are up.
	probing sync.WaitGroup

	mu sync.Mutex
	// nodes start with the seeds, and are in the order in which they are preferred.
	nodes     []*node
	byAddress map[string]*node
	// listed is when a node last named the others.
	listed time.Time
}

// Dial returns a client once one of the seeds serves. Those are the "host:port" of any
// of the cluster's nodes, and the client learns of the rest. It waits for nodes that are
// starting, but fails at once if none is there. The context bounds only this call.
func Dial(ctx context.Context, seeds []string, options Options) (*Client, error) {
	options, err := options.withDefaults()
	if err != nil {
		return nil, err
	}
	if len(seeds) == 0 {
		return nil, errors.New(`no seeds: give the address of at least one node, such as "127.0.0.1:7379"`)
	}
	c := &Client{options: options, byAddress: map[string]*node{}}
	c.ranges.locate, c.slots.locate = c.locate, c.locateSlot
	for _, address := range seeds {
		if _, _, err := net.SplitHostPort(address); err != nil {
			return nil, fmt.Errorf("seed %q is not HOST:PORT: %w", address, err)
		}
		c.add(address).seed = true
	}
	c.life, c.end = context.WithCancel(context.Background())
	if err := c.greet(ctx); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (c *Client) greet(ctx context.Context) error {
	ctx, cancel := c.begin(ctx)
	defer cancel()
	seeds := c.nodes
	return c.retry(ctx, func(int) error {
		var failures []error
		starting, denied := false, false
		for _, seed := range seeds {
			err := c.survey(ctx, seed)
			if err == nil {
				return nil
			}
			failures, starting = append(failures, fmt.Errorf("node %s: %w", seed.address, err)), starting || isPassing(err)
			denied = denied || errors.Is(err, ErrDenied)
		}
		if denied && !starting {
			return errors.Join(failures...)
		}
		if starting || ctx.Err() != nil {
			return again{errors.Join(failures...)}
		}
		return fmt.Errorf("%w: no seed answers; check the addresses, and that the nodes run: %w", core.ErrUnavailable, errors.Join(failures...))
	})
}

// Close ends the calls that are under way, and closes all connections. Later calls fail
// with [core.ErrClosed].
func (c *Client) Close() error {
	c.mu.Lock()
	c.end()
	for _, n := range c.nodes {
		n.retire()
	}
	c.mu.Unlock()
	c.probing.Wait()
	return nil
}

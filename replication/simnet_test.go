package replication_test

import (
	"context"
	"math/rand/v2"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/event"
)

// dice is randomness that goroutines share.
type dice struct {
	mu     sync.Mutex
	random *rand.Rand
}

func (d *dice) intN(n int) int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.random.IntN(n)
}

func (d *dice) oneIn(n int) bool { return d.intN(n) == 0 }

func (d *dice) duration(limit time.Duration) time.Duration { return time.Duration(d.intN(int(limit))) }

// etcdHost stands for etcd in a cut.
const etcdHost = "etcd"

// simNet is a network between hosts that delays, and can be cut.
type simNet struct {
	core.Transport
	dice *dice

	mu   sync.Mutex
	cuts map[[2]string]bool // From one host to another.
}

func (n *simNet) cut(from, to string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.cuts[[2]string{from, to}] = true
}

func (n *simNet) mend() {
	n.mu.Lock()
	defer n.mu.Unlock()
	clear(n.cuts)
}

func (n *simNet) passes(from, to string) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return !n.cuts[[2]string{from, to}]
}

// plug is one process's access to the network. Once it is pulled, nothing gets through.
type plug struct {
	*simNet
	host   string
	pulled atomic.Bool
}

func (p *plug) reaches(host string) bool { return !p.pulled.Load() && p.passes(p.host, host) }

func (p *plug) Dial(ctx context.Context, address string) (net.Conn, error) {
	host, _, _ := strings.Cut(address, ":")
	for !p.reaches(host) || !p.passes(host, p.host) {
		if err := event.Sleep(ctx, 100*time.Millisecond, nil); err != nil {
			return nil, err
		}
	}
	conn, err := p.Transport.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	return &simConn{Conn: conn, out: func() bool { return p.reaches(host) }, in: func() bool { return p.passes(host, p.host) }, dice: p.dice}, nil
}

func (p *plug) Listen(ctx context.Context, address string) (net.Listener, error) {
	listener, err := p.Transport.Listen(ctx, address)
	return simListener{listener, p}, err
}

type simListener struct {
	net.Listener
	plug *plug
}

func (l simListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	plugged := func() bool { return !l.plug.pulled.Load() }
	return &simConn{Conn: conn, out: plugged, in: plugged, dice: l.plug.dice}, nil
}

// simConn holds bytes up while their way is cut, as TCP does.
type simConn struct {
	net.Conn
	out, in         func() bool
	dice            *dice
	closed          atomic.Bool
	readBy, writeBy atomic.Pointer[time.Time]
}

func (c *simConn) await(open func() bool, by *atomic.Pointer[time.Time]) error {
	for !open() {
		if deadline := by.Load(); c.closed.Load() {
			return net.ErrClosed
		} else if deadline != nil && !deadline.IsZero() && time.Now().After(*deadline) {
			return os.ErrDeadlineExceeded
		}
		time.Sleep(50 * time.Millisecond)
	}
	return nil
}

func (c *simConn) Write(p []byte) (int, error) {
	time.Sleep(c.dice.duration(500 * time.Microsecond))
	if err := c.await(c.out, &c.writeBy); err != nil {
		return 0, err
	}
	return c.Conn.Write(p)
}

func (c *simConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if err := c.await(c.in, &c.readBy); err != nil {
		return 0, err
	}
	return n, err
}

func (c *simConn) SetReadDeadline(t time.Time) error {
	c.readBy.Store(&t)
	return c.Conn.SetReadDeadline(t)
}

func (c *simConn) SetWriteDeadline(t time.Time) error {
	c.writeBy.Store(&t)
	return c.Conn.SetWriteDeadline(t)
}

func (c *simConn) Close() error {
	c.closed.Store(true)
	return c.Conn.Close()
}

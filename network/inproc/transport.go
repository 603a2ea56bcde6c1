// Package inproc is a [core.Transport] for nodes within one process. It opens no
// socket and makes no system call.
//
// Each [Transport] is a network of its own. A host is just a name: it is not
// resolved, so "localhost" and "127.0.0.1" differ. As in TCP, a listener with an
// empty host, "0.0.0.0" or "::" takes its port on every host.
package inproc

import (
	"context"
	"fmt"
	"math"
	"net"
	"sync"
	"syscall"

	"github.com/ramkeep/ramkeep/core"
)

// firstFreePort starts the range that port 0 picks from.
const firstFreePort = 49152

// Transport connects the nodes that share it. [core.Transport] states its
// contract.
type Transport struct {
	mu        sync.Mutex
	listeners map[addr]*listener
	// picks counts the ports tried for port 0. Going on from there keeps a new
	// listener from getting the calls meant for one that has just closed.
	picks int
	dials int
}

var _ core.Transport = (*Transport)(nil)

// New returns a network with no listeners.
func New() *Transport { return &Transport{listeners: map[addr]*listener{}} }

// Listen accepts connections at a "host:port" address. Port 0 picks a free port.
func (t *Transport) Listen(ctx context.Context, address string) (net.Listener, error) {
	l, err := t.listen(ctx, address)
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: network, Err: err}
	}
	return l, nil
}

func (t *Transport) listen(ctx context.Context, address string) (*listener, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	local, err := parseAddr(address)
	if err != nil {
		return nil, err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if local.port == 0 {
		local.port = t.pickPort(local.host)
	}
	if local.port == 0 || t.taken(local) {
		return nil, fmt.Errorf("%s: %w", address, syscall.EADDRINUSE)
	}
	l := newListener(t, local)
	t.listeners[local] = l
	return l, nil
}

// pickPort returns a free port of a host, or 0 if there is none.
func (t *Transport) pickPort(host string) uint16 {
	const ports = math.MaxUint16 + 1 - firstFreePort
	for range ports {
		port := uint16(firstFreePort + t.picks%ports)
		t.picks++
		if !t.taken(addr{host, port}) {
			return port
		}
	}
	return 0
}

func (t *Transport) taken(a addr) bool {
	if a.host != anyHost {
		return t.find(a) != nil
	}
	for other := range t.listeners {
		if other.port == a.port {
			return true
		}
	}
	return false
}

func (t *Transport) find(a addr) *listener {
	if l := t.listeners[a]; l != nil {
		return l
	}
	return t.listeners[addr{anyHost, a.port}]
}

func (t *Transport) forget(a addr) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.listeners, a)
}

// Dial connects to a listener of this Transport. It waits only if the listener
// has a full backlog of connections to accept.
func (t *Transport) Dial(ctx context.Context, address string) (net.Conn, error) {
	c, err := t.dial(ctx, address)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	return c, nil
}

func (t *Transport) dial(ctx context.Context, address string) (*conn, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	remote, err := parseAddr(address)
	if err != nil {
		return nil, err
	}
	t.mu.Lock()
	l := t.find(remote)
	t.dials++
	local := addr{host: fmt.Sprint("dialer-", t.dials)}
	t.mu.Unlock()
	if l == nil {
		return nil, fmt.Errorf("%w: nothing in this process listens at %s, and other processes need the tcp transport",
			syscall.ECONNREFUSED, address)
	}
	client, server := newConns(local, remote)
	if err := l.enqueue(ctx, server); err != nil {
		return nil, fmt.Errorf("%s: %w", address, err)
	}
	return client, nil
}

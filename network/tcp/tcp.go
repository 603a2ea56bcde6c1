// Package tcp is the [core.Transport] for nodes on an IP network.
//
// Its connections send at once (TCP_NODELAY), since batching happens above them,
// and use keep-alive probes to notice a peer that vanished.
package tcp

import (
	"context"
	"fmt"
	"net"

	"github.com/ramkeep/ramkeep/core"
)

// Transport connects nodes over TCP. [core.Transport] states its contract.
type Transport struct {
	listenConfig net.ListenConfig
	dialer       net.Dialer
}

var _ core.Transport = (*Transport)(nil)

// New returns a Transport.
func New() *Transport { return &Transport{} }

// Listen accepts connections at a "host:port" address. Port 0 picks a free port.
func (t *Transport) Listen(ctx context.Context, address string) (net.Listener, error) {
	if address == "" {
		// Package net would take this for any port on every interface.
		return nil, fmt.Errorf("listen tcp: invalid address %q: want host:port", address)
	}
	if err := ctx.Err(); err != nil {
		// Package net looks at the context only if it has a name to resolve.
		return nil, fmt.Errorf("listen tcp %s: %w", address, err)
	}
	l, err := t.listenConfig.Listen(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	return listener{l}, nil
}

// Dial connects to the listener at a "host:port" address.
func (t *Transport) Dial(ctx context.Context, address string) (net.Conn, error) {
	return wrap(t.dialer.DialContext(ctx, "tcp", address))
}

type listener struct{ net.Listener }

func (l listener) Accept() (net.Conn, error) { return wrap(l.Listener.Accept()) }

func wrap(c net.Conn, err error) (net.Conn, error) {
	if err != nil {
		return nil, err
	}
	return conn{c.(*net.TCPConn)}, nil
}

package hosts

import (
	"context"
	"net"
	"net/netip"
	"sync/atomic"

	"github.com/ramkeep/ramkeep/core"
)

// Transport dials through a Cache, once a listener has shown that it is on an IP network. On any
// other, hosts are none of a name server's business.
type Transport struct {
	plain core.Transport
	cache *Cache
	onIP  atomic.Bool
}

// Wrap returns a Transport that dials with another.
func (c *Cache) Wrap(plain core.Transport) *Transport { return &Transport{plain: plain, cache: c} }

// OnIP reports whether the transport is known to use IP addresses.
func (t *Transport) OnIP() bool { return t.onIP.Load() }

// Listen implements [core.Transport].
func (t *Transport) Listen(ctx context.Context, address string) (net.Listener, error) {
	listener, err := t.plain.Listen(ctx, address)
	if err != nil {
		return nil, err
	}
	_, err = netip.ParseAddrPort(listener.Addr().String())
	t.onIP.Store(err == nil)
	return listener, nil
}

// Dial implements [core.Transport].
func (t *Transport) Dial(ctx context.Context, address string) (net.Conn, error) {
	if !t.OnIP() {
		return t.plain.Dial(ctx, address)
	}
	return t.cache.Dial(ctx, address, t.plain.Dial)
}

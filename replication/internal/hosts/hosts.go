// Package hosts lets nodes reach each other while the name server is slow or down.
//
// A connection is always tried by name first, so a name server that works has the last word. If it
// fails or is late, the host's last known IP addresses are tried too. An address that has passed to
// another host does no harm, since nodes and etcd members check whom they have reached.
package hosts

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"
)

const (
	// headStart is how long a dial by name runs alone.
	headStart = 100 * time.Millisecond
	// refreshAfter is the least time between two lookups of a host, and lookupLimit ends a lookup.
	refreshAfter = time.Second
	lookupLimit  = 15 * time.Second
)

// DialFunc connects to a "host:port" address. The context bounds only the call.
type DialFunc func(ctx context.Context, address string) (net.Conn, error)

// Cache keeps the last IP addresses that each host name has had. It is safe for concurrent use.
// A nil Cache keeps nothing.
type Cache struct {
	life    context.Context
	end     context.CancelFunc
	lookups sync.WaitGroup

	mu    sync.Mutex
	hosts map[string]*host
}

type host struct {
	ips      []netip.Addr
	looking  bool
	lookedUp time.Time
}

// NewCache returns an empty Cache, which must be closed.
func NewCache() *Cache {
	c := &Cache{hosts: map[string]*host{}}
	c.life, c.end = context.WithCancel(context.Background())
	return c
}

// Close ends the lookups that are under way.
func (c *Cache) Close() {
	c.mu.Lock()
	c.end()
	c.mu.Unlock()
	c.lookups.Wait()
}

// Learn looks the host of an address up in the background, and returns the "ip:port" addresses that
// it had before. It returns none for an address that has an IP address already.
func (c *Cache) Learn(address string) []string {
	name, port, err := net.SplitHostPort(address)
	if c == nil || err != nil || name == "" {
		return nil
	}
	if _, err := netip.ParseAddr(name); err == nil {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	h := c.hosts[name]
	if h == nil {
		h = &host{}
		c.hosts[name] = h
	}
	if !h.looking && time.Since(h.lookedUp) >= refreshAfter && c.life.Err() == nil {
		h.looking = true
		c.lookups.Go(func() { c.lookUp(name, h) })
	}
	known := make([]string, len(h.ips))
	for i, ip := range h.ips {
		known[i] = net.JoinHostPort(ip.Unmap().String(), port)
	}
	return known
}

func (c *Cache) lookUp(name string, h *host) {
	ctx, cancel := context.WithTimeout(c.life, lookupLimit)
	defer cancel()
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", name)
	c.mu.Lock()
	defer c.mu.Unlock()
	h.looking, h.lookedUp = false, time.Now()
	if err == nil {
		h.ips = ips
	}
}

// DialTCP is Dial for plain TCP.
func (c *Cache) DialTCP(ctx context.Context, address string) (net.Conn, error) {
	return c.Dial(ctx, address, func(ctx context.Context, address string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "tcp", address)
	})
}

type attempt struct {
	conn net.Conn
	err  error
}

// Dial connects to an address by its name, or else by the IP addresses that the name last had. If those
// refuse, it does not wait for the name server: the host is most likely down, and the caller tries again.
func (c *Cache) Dial(ctx context.Context, address string, dial DialFunc) (net.Conn, error) {
	known := c.Learn(address)
	if len(known) == 0 {
		return dial(ctx, address)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	returned := make(chan struct{})
	defer close(returned)
	start := func(addresses ...string) <-chan attempt {
		result := make(chan attempt)
		go func() {
			a := dialInTurn(ctx, addresses, dial)
			select {
			case result <- a:
			case <-returned:
				if a.err == nil {
					_ = a.conn.Close() // Nothing was sent on it.
				}
			}
		}()
		return result
	}

	byName, late := start(address), time.After(headStart)
	var byIP <-chan attempt
	for {
		select {
		case a := <-byName:
			if _, unresolved := errors.AsType[*net.DNSError](a.err); !unresolved || ctx.Err() != nil {
				return a.conn, a.err
			}
		case <-late:
		case a := <-byIP:
			return a.conn, a.err
		}
		if byIP == nil {
			byIP = start(known...)
		}
	}
}

func dialInTurn(ctx context.Context, addresses []string, dial DialFunc) (a attempt) {
	for _, address := range addresses {
		a.conn, a.err = dial(ctx, address)
		if a.err == nil {
			break
		}
	}
	return a
}

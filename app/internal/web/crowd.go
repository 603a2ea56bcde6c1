package web

import (
	"crypto/tls"
	"net"
	"net/http"
	"slices"
	"sync"
)

const maxConnections = 256

// crowd bounds the connections. A new one takes the place of that which has been without a
// request for the longest, so that idle ones cannot keep a health probe out.
type crowd struct {
	mu    sync.Mutex
	count int
	idle  []net.Conn
}

func (c *crowd) track(conn net.Conn, state http.ConnState) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.idle = slices.DeleteFunc(c.idle, func(other net.Conn) bool { return other == conn })
	switch state {
	case http.StateNew:
		c.idle = append(c.idle, conn)
		if c.count++; c.count > maxConnections {
			cutOff(c.idle[0])
			c.idle = slices.Delete(c.idle, 0, 1)
		}
	case http.StateIdle:
		c.idle = append(c.idle, conn)
	case http.StateClosed, http.StateHijacked:
		c.count--
	}
}

// cutOff spares TLS's farewell, which could block.
func cutOff(conn net.Conn) {
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn()
	}
	_ = conn.Close() // Its goroutine may just have.
}

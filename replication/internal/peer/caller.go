package peer

import (
	"context"
	"net"
)

// WhileCallerWaits returns a handler's context with an Err that also looks at the connection. By
// itself, the context ends only when a beat cannot be sent, up to two beats after the caller has
// left. A handler that checks Err before each attempt at a write does not apply the write for a
// caller that has given up, even if this node was stopped while the request lay in its socket.
func (s *Session) WhileCallerWaits() context.Context { return callerContext{s.ctx, s} }

type callerContext struct {
	context.Context
	session *Session
}

func (c callerContext) Err() error {
	socket := c.session.socket
	if secured, ok := socket.(interface{ NetConn() net.Conn }); ok {
		socket = secured.NetConn()
	}
	// A caller sends nothing while it waits, so anything to read is the end of the connection.
	if readable(socket) {
		c.session.end()
	}
	return c.Context.Err()
}

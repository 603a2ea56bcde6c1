package core

import (
	"context"
	"net"
)

// Transport connects nodes with reliable, ordered byte streams. Framing and
// batching sit above it.
//
// An address has the form "host:port". Connections and listeners keep all that
// [net.Conn] and [net.Listener] promise: deadlines work, Close unblocks pending
// calls, and what was written before Close reaches the peer, followed by
// [io.EOF]. A Write blocks when the peer does not read, so buffering is bounded.
// All methods are safe for concurrent use.
type Transport interface {
	// Listen accepts connections at an address, and fails if it is taken. Port
	// 0 picks a free port, which the listener's Addr gives in a form that Dial
	// takes. The context bounds only this call.
	Listen(ctx context.Context, address string) (net.Listener, error)

	// Dial connects to a listener, and fails if there is none. The context
	// bounds only this call.
	Dial(ctx context.Context, address string) (net.Conn, error)
}

package core

import (
	"context"
	"net"
)

// Transport connects nodes with reliable, ordered byte streams. Framing and
// batching sit above it.
//
// An address has the form "host:port", with a port up to 65535. Listen and Dial
// fail for any other. Connections and listeners keep all that [net.Conn] and
// [net.Listener] promise: deadlines work, and Close ends pending calls with an
// error that wraps [net.ErrClosed]. Connections outlive their listener.
//
// What was written before Close reaches the peer, followed by [io.EOF], even if
// the closing end has unread input. A Write blocks when the peer does not read,
// so buffering is bounded, and callers count on none. All methods are safe for concurrent use, and the bytes
// of concurrent Writes are not interleaved.
type Transport interface {
	// Listen accepts connections at an address, and fails if it is taken, as it
	// is until its listener is closed. Port 0 picks a free port, which the
	// listener's Addr gives in a form that Dial takes. The context bounds only
	// this call.
	Listen(ctx context.Context, address string) (net.Listener, error)

	// Dial connects to a listener, and fails if there is none. The context
	// bounds only this call: if it has ended, the error wraps its Err.
	Dial(ctx context.Context, address string) (net.Conn, error)
}

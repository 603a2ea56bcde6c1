// Package peer connects nodes: it dials and accepts, and makes and serves calls.
//
// Nothing here has a time limit on its whole, since a call may move a gigabyte. A
// server that is at work sends beats instead, and a caller gives up on silence.
package peer

import (
	"context"
	"fmt"
	"net"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// BeatInterval is the longest that a server at work stays silent.
const BeatInterval = 250 * time.Millisecond

// PieceSize is the most that one write sends, so that slow progress is told from none.
const PieceSize = 1 << 20

// Target is a node to dial.
type Target struct {
	Address string
	wire.Identity
}

// Conn is a connection on which both ends have said hello.
type Conn struct {
	net.Conn
	Reader *wire.Reader
	// Silence bounds each read and write, unless it is 0.
	Silence time.Duration
}

// Dial connects to a node. The timeout bounds only this call.
func Dial(ctx context.Context, transport core.Transport, target Target, timeout time.Duration) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	socket, err := transport.Dial(ctx, target.Address)
	if err != nil {
		return nil, fmt.Errorf("connect to %s: %w", target.Address, withoutContext(err))
	}
	c := &Conn{Conn: socket}
	c.Reader = wire.NewReader(c)
	keep := context.AfterFunc(ctx, func() { _ = socket.Close() })
	if err = wire.NewHello(target.Identity).Send(c); err == nil {
		err = c.Reader.ReadHello(target.Identity)
	}
	if !keep() {
		err = errNoAnswer
	}
	if err != nil {
		_ = socket.Close()
		return nil, fmt.Errorf("greet %s: %w", target.Address, err)
	}
	return c, nil
}

func (c *Conn) Read(p []byte) (int, error) {
	if c.Silence > 0 {
		_ = c.SetReadDeadline(time.Now().Add(c.Silence)) // Else Read fails too.
	}
	return c.Conn.Read(p)
}

func (c *Conn) Write(p []byte) (int, error) { return writeInPieces(c.Conn, p, c.Silence) }

func writeInPieces(socket net.Conn, p []byte, limit time.Duration) (written int, err error) {
	for written < len(p) && err == nil {
		if limit > 0 {
			_ = socket.SetWriteDeadline(time.Now().Add(limit)) // Else Write fails too.
		}
		var n int
		n, err = socket.Write(p[written:min(len(p), written+PieceSize)])
		written += n
	}
	return written, err
}

package client

import (
	"context"
	"errors"
	"net"
	"os"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
)

// lookUpEvery is how often a call that waits makes sure that its node is still there.
const lookUpEvery = 250 * time.Millisecond

var ping = request{name: "PING", decode: func(r *resp.ReplyReader) error { return r.Status("PONG") }}

// conn is a connection to a node, for one request at a time.
type conn struct {
	node    *node
	socket  net.Conn
	out     resp.Writer
	replies *resp.ReplyReader
	// direct says that the node was told not to forward.
	direct bool
	// heard is when the last reply came.
	heard time.Time
	// broken says that requests and replies may be out of step.
	broken bool
}

// exchange sends a request and reads its reply. Unless sent is true, the node has not got
// all of the request, and never will.
func (c *conn) exchange(ctx context.Context, r request) (sent bool, err error) {
	if err := ctx.Err(); err != nil {
		return false, err
	}
	stop := context.AfterFunc(ctx, c.close)
	defer func() { c.broken = !stop() || err != nil && !errors.As(err, new(resp.ErrorReply)) }()
	defer c.out.Reset()

	switching := r.direct != c.direct
	if c.direct = r.direct; switching && r.direct {
		c.out.Command("CHUNK.FORWARD", "OFF")
	} else if switching {
		c.out.Command("CHUNK.FORWARD", "ON")
	}
	c.out.Array(1 + r.args)
	c.out.BulkString(r.name)
	if r.encode != nil {
		r.encode(&c.out)
	}
	if err := c.write(c.out.Bytes()); err != nil {
		return false, err
	}
	if switching {
		if err := readOK(c.replies); errors.As(err, new(resp.ErrorReply)) {
			return true, resp.ProtocolError("CHUNK.FORWARD was refused: " + err.Error())
		} else if err != nil {
			return true, err
		}
	}
	err = r.decode(c.replies)
	c.heard = time.Now()
	return true, err
}

// quick is exchange for a request that a node answers at once.
func (c *conn) quick(parent context.Context, r request) error {
	ctx, cancel := context.WithTimeout(parent, c.node.client.options.PingTimeout)
	defer cancel()
	r.direct = c.direct
	_, err := c.exchange(ctx, r)
	if (err != nil || c.broken) && ctx.Err() != nil {
		if parent.Err() != nil {
			return parent.Err()
		}
		return errSilent
	}
	return err
}

func (c *conn) write(data []byte) error {
	for since := time.Now(); ; {
		_ = c.socket.SetWriteDeadline(time.Now().Add(lookUpEvery)) // Else Write fails too.
		n, err := c.socket.Write(data)
		if data = data[n:]; len(data) == 0 {
			return nil
		}
		if err := c.stillThere(err, since); err != nil {
			return err
		}
	}
}

// Read feeds c.replies.
func (c *conn) Read(p []byte) (int, error) {
	for since := time.Now(); ; {
		_ = c.socket.SetReadDeadline(time.Now().Add(lookUpEvery)) // Else Read fails too.
		n, err := c.socket.Read(p)
		if n > 0 {
			return n, nil
		}
		if err := c.stillThere(err, since); err != nil {
			return 0, err
		}
	}
}

// stillThere returns nil if it is worth waiting on after an error of the socket. A reply may
// rightly take seconds, so it is a probe that tells a slow node from one that is gone. A
// node that only refuses connections may be shutting down, and still sends its replies.
func (c *conn) stillThere(err error, since time.Time) error {
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		return err
	}
	h := c.node.health()
	answers := errors.As(h.err, new(resp.ErrorReply))
	if h.last.After(since) && !answers && (h.silent() || time.Since(since) > 2*c.node.client.options.PingTimeout) {
		return h.err
	}
	c.node.client.probe(c.node)
	return nil
}

func (c *conn) close() { _ = c.socket.Close() } // It only fails when repeated.

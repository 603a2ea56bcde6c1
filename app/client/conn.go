package client

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
)

var ping = request{name: "PING", decode: func(r *resp.ReplyReader) error { return r.Status("PONG") }}

// conn is a connection to a node, for one request at a time.
type conn struct {
	node   *node
	socket net.Conn
	// stream is the socket, or TLS over it.
	stream  net.Conn
	out     resp.Writer
	replies *resp.ReplyReader
	// direct says that the node was told not to forward.
	direct bool
	// heard is when the last reply came.
	heard time.Time
	// broken says that requests and replies may be out of step.
	broken bool
}

func newConn(n *node, socket net.Conn) *conn {
	c := &conn{node: n, socket: socket, stream: n.client.options.login().Secure(patient{socket, n}, n.address)}
	c.replies = resp.NewReplyReader(c.stream)
	return c
}

// greet returns once the node has let the client in, and serves.
func (c *conn) greet(ctx context.Context) error {
	if login := c.node.client.options.login(); login.Password != "" {
		words := login.Command()
		_, err := c.exchange(ctx, request{name: words[0], args: len(words) - 1, decode: readOK, encode: func(w *resp.Writer) {
			for _, word := range words[1:] {
				w.BulkString(word)
			}
		}})
		if err != nil {
			return err
		}
	}
	_, err := c.exchange(ctx, ping)
	return err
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
	if _, err := c.stream.Write(c.out.Bytes()); err != nil {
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

func (c *conn) close() { _ = c.socket.Close() } // It only fails when repeated.

package client

import (
	"errors"
	"net"
	"os"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
)

// lookUpEvery is how often a call that waits makes sure that its node is still there.
const lookUpEvery = 250 * time.Millisecond

// patient is a socket that waits for as long as its node is there. It lies below TLS, which
// would not survive a write that times out.
type patient struct {
	net.Conn
	node *node
}

func (c patient) Write(p []byte) (written int, err error) {
	for since := time.Now(); ; {
		_ = c.SetWriteDeadline(time.Now().Add(lookUpEvery)) // Else Write fails too.
		n, err := c.Conn.Write(p[written:])
		if written += n; written == len(p) {
			return written, nil
		}
		if err := c.stillThere(err, since); err != nil {
			return written, err
		}
	}
}

func (c patient) Read(p []byte) (int, error) {
	for since := time.Now(); ; {
		_ = c.SetReadDeadline(time.Now().Add(lookUpEvery)) // Else Read fails too.
		n, err := c.Conn.Read(p)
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
func (c patient) stillThere(err error, since time.Time) error {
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

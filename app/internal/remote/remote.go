// Package remote is the command line's connection to a node. Its errors are in a user's terms.
package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/login"
	"github.com/ramkeep/ramkeep/app/internal/resp"
)

const (
	retryPause = 50 * time.Millisecond
	// writeSize is the most that must go out within one timeout.
	writeSize = 1 << 20
)

// ErrInterrupted stands for the context's error, which means nothing to a user.
var ErrInterrupted = errors.New("interrupted")

// Conn is a connection to a node. It is for one goroutine, but for Close.
type Conn struct {
	Address string
	Dialer
	Replies *resp.ReplyReader
	// Request gathers commands until Send.
	Request resp.Writer

	// stream is the socket, or TLS over it.
	socket, stream net.Conn
	greeted        bool
}

// AwaitServing returns once the node answers PING. It waits for one that is starting, for
// up to the timeout.
func (c *Conn) AwaitServing(ctx context.Context) error {
	for start := time.Now(); ; time.Sleep(retryPause) {
		err := c.Call(ctx, func() error { return c.Replies.Status("PONG") }, "PING")
		if refusal, _ := errors.AsType[resp.ErrorReply](err); !refusal.Passing() {
			return err
		} else if time.Since(start) >= c.Timeout {
			return fmt.Errorf("%w; it has not served for %s: see 'ramkeep status', or raise --timeout", err, c.Timeout)
		}
	}
}

// Call sends one command, and has read take its reply.
func (c *Conn) Call(ctx context.Context, read func() error, words ...string) error {
	defer context.AfterFunc(ctx, c.Close)()
	c.Request.Command(words...)
	err := c.Send()
	if err == nil {
		err = read()
	}
	if err != nil {
		return c.Explain(ctx, err)
	}
	return nil
}

// Nodes returns the addresses of the nodes that hold a lease.
func (c *Conn) Nodes(ctx context.Context) (addresses []string, err error) {
	err = c.Call(ctx, func() (err error) {
		addresses, err = c.Replies.Strings()
		return err
	}, "RAMKEEP.NODES")
	return addresses, err
}

// Peer returns the IP address and port that Address has led to.
func (c *Conn) Peer() string { return c.socket.RemoteAddr().String() }

// Close may be called again. What the node has not confirmed counts as not done, so an
// error would add nothing.
func (c *Conn) Close() { _ = c.socket.Close() }

// Begin starts a command, whose arguments the caller then adds to Request.
func (c *Conn) Begin(name string, args int) {
	c.Request.Array(1 + args)
	c.Request.BulkString(name)
}

// Send sends Request, and then more that is encoded already.
func (c *Conn) Send(more ...[]byte) error {
	defer c.Request.Reset()
	err := c.write(c.Request.Bytes())
	for i := 0; i < len(more) && err == nil; i++ {
		err = c.write(more[i])
	}
	return err
}

func (c *Conn) write(data []byte) error {
	for len(data) > 0 {
		if err := c.setWriteDeadline(); err != nil {
			return err
		}
		written, err := c.stream.Write(data[:min(len(data), writeSize)])
		if err != nil {
			return err
		}
		data = data[written:]
	}
	return nil
}

func (c *Conn) setWriteDeadline() error {
	if !c.greeted {
		c.greeted = true
		return c.socket.SetDeadline(c.deadline()) // The first write shakes hands, and so reads too.
	}
	return c.socket.SetWriteDeadline(c.deadline())
}

// Read feeds Replies.
func (c *Conn) Read(p []byte) (int, error) {
	if err := c.socket.SetReadDeadline(c.deadline()); err != nil {
		return 0, err
	}
	return c.stream.Read(p)
}

func (c *Conn) deadline() time.Time {
	if c.Timeout == 0 {
		return time.Time{}
	}
	return time.Now().Add(c.Timeout)
}

// Lost reports whether an error of Send or Replies says that the connection has ended.
func Lost(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.As(err, new(syscall.Errno))
}

// Explain puts an error of Send or Replies into a user's terms.
func (c *Conn) Explain(ctx context.Context, err error) error {
	switch {
	case ctx.Err() != nil:
		return ErrInterrupted
	case login.RefusalOf(err) != login.None:
		return fmt.Errorf("cannot get into the node at %s (%w): %s", c.Address, err, remedies[login.RefusalOf(err)])
	case errors.As(err, new(resp.ErrorReply)):
		return fmt.Errorf("the node at %s answered: %w", c.Address, err)
	case errors.As(err, new(resp.ProtocolError)):
		return fmt.Errorf("%s does not answer like a ramkeep node (%w): give the node's client address with --addr",
			c.Address, err)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return fmt.Errorf("the node at %s was silent for %s: see its log, or raise --timeout", c.Address, c.Timeout)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("lost the connection to the node at %s: see its log", c.Address)
	}
	return fmt.Errorf("lost the connection to the node at %s (%w): see its log", c.Address, cause(err))
}

// cause strips the operation and the addresses from a network error.
func cause(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err
	}
	return err
}

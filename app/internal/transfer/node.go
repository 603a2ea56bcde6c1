package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
)

const (
	// A refused connection is tried again for startupWait, so that a script can
	// start a node and use it in the next line.
	startupWait = 2 * time.Second
	redialDelay = 50 * time.Millisecond
	// writeSize is the most that must go out within one timeout.
	writeSize = 1 << 20
)

// node is a connection to a node, on which no call outlasts a silence of the
// timeout.
type node struct {
	Options
	socket  net.Conn
	replies *resp.ReplyReader
	// request gathers commands until send.
	request resp.Writer
}

// connect returns once the node has answered a PING.
func connect(ctx context.Context, options Options) (*node, error) {
	socket, err := dial(ctx, options)
	if ctx.Err() != nil && err != nil {
		return nil, errInterrupted
	} else if err != nil {
		return nil, fmt.Errorf("cannot reach a node at %s (%w): start one with 'ramkeep serve', or give its address with --addr",
			options.Address, cause(err))
	}
	n := &node{Options: options, socket: socket}
	n.replies = resp.NewReplyReader(n)

	defer context.AfterFunc(ctx, n.close)()
	n.command("PING", 0)
	if err = n.send(); err == nil {
		err = n.replies.Status("PONG")
	}
	if err != nil {
		n.close()
		return nil, n.explain(ctx, err)
	}
	return n, nil
}

func dial(ctx context.Context, options Options) (net.Conn, error) {
	dialer := net.Dialer{Timeout: options.Timeout}
	for start := time.Now(); ; time.Sleep(redialDelay) {
		socket, err := dialer.DialContext(ctx, "tcp", options.Address)
		if !errors.Is(err, syscall.ECONNREFUSED) || time.Since(start) >= min(startupWait, options.Timeout) {
			return socket, err
		}
	}
}

// close may be called again, and by any goroutine. What the node has not
// confirmed counts as not done, so an error would add nothing.
func (n *node) close() { _ = n.socket.Close() }

// command starts a command, whose arguments the caller then adds to n.request.
func (n *node) command(name string, args int) {
	n.request.Array(1 + args)
	n.request.BulkString(name)
}

func (n *node) send() error {
	defer n.request.Reset()
	return n.write(n.request.Bytes())
}

func (n *node) write(data []byte) error {
	for len(data) > 0 {
		if err := n.socket.SetWriteDeadline(time.Now().Add(n.Timeout)); err != nil {
			return err
		}
		written, err := n.socket.Write(data[:min(len(data), writeSize)])
		if err != nil {
			return err
		}
		data = data[written:]
	}
	return nil
}

// Read feeds n.replies.
func (n *node) Read(p []byte) (int, error) {
	if err := n.socket.SetReadDeadline(time.Now().Add(n.Timeout)); err != nil {
		return 0, err
	}
	return n.socket.Read(p)
}

// explain puts an error of the connection into a user's terms.
func (n *node) explain(ctx context.Context, err error) error {
	switch {
	case ctx.Err() != nil:
		return errInterrupted
	case errors.As(err, new(resp.ErrorReply)):
		return fmt.Errorf("the node at %s answered: %w", n.Address, err)
	case errors.As(err, new(resp.ProtocolError)):
		return fmt.Errorf("%s does not answer like a ramkeep node (%w): give the node's client address with --addr",
			n.Address, err)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return fmt.Errorf("the node at %s was silent for %s: see its log, or raise --timeout", n.Address, n.Timeout)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("lost the connection to the node at %s: see its log", n.Address)
	}
	return fmt.Errorf("lost the connection to the node at %s (%w): see its log", n.Address, cause(err))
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

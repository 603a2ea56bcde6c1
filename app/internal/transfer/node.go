package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/remote"
	"github.com/ramkeep/ramkeep/app/internal/resp"
)

const (
	retryPause = 100 * time.Millisecond
	// standInTimeout is how long a node may take to accept the place of one that was lost.
	standInTimeout = 2 * time.Second
	// maxStandIns bounds the nodes that are tried for that.
	maxStandIns = 8
)

// node is a connection to the cluster, through one node at a time.
type node struct {
	*remote.Conn
	// others are the addresses of the nodes that can take its place.
	others []string
	// grace is how long the connection outlasts an interrupt.
	grace time.Duration
	// onlyReads says that a node which has stopped taking writes will do.
	onlyReads bool
	unwatch   func() bool
	// stuck is when the work last failed after it had come forward, or zero.
	stuck time.Time
}

// connect returns once the node serves.
func (n *node) connect(ctx context.Context, options Options) error {
	conn, err := remote.Dialer{Timeout: options.Timeout, Login: options.Login}.Dial(ctx, options.Address)
	if err != nil {
		return err
	}
	return n.adopt(ctx, conn)
}

// adopt closes conn if it fails.
func (n *node) adopt(ctx context.Context, conn *remote.Conn) error {
	var addresses []string
	err := conn.AwaitServing(ctx)
	// A lone node whose disk has failed answers PING with ERR. Its RAM may be the last copy of its chunks.
	if refusal := err; err == nil || n.onlyReads && code(refusal) == "ERR" {
		if addresses, err = conn.Nodes(ctx); err != nil {
			err = cmp.Or(refusal, err)
		}
	}
	if err != nil {
		conn.Close()
		return err
	}
	n.Conn, n.others = conn, slices.DeleteFunc(addresses, func(address string) bool {
		return len(addresses) == 1 || address == conn.Address || !resp.Dialable(address)
	})
	n.unwatch = context.AfterFunc(ctx, func() { time.AfterFunc(n.grace, conn.Close) })
	return nil
}

func (n *node) close() {
	n.unwatch()
	n.Close()
}

// advanced notes that the work has come forward.
func (n *node) advanced() { n.stuck = time.Time{} }

// mend returns nil once it is worth repeating the commands that have failed with err, and
// otherwise err in a user's terms. The caller knows that they are safe to repeat, and has
// read all replies.
func (n *node) mend(ctx context.Context, err error) error {
	explained := n.Explain(ctx, err)
	if n.stuck.IsZero() {
		n.stuck = time.Now()
	}
	switch lost := remote.Lost(err); {
	case ctx.Err() != nil, isFinal(err), !lost && !inStep(err):
		return explained
	case time.Since(n.stuck) >= n.Timeout:
		return fmt.Errorf("%w; gave up after %s: see 'ramkeep status', or raise --timeout", explained, n.Timeout)
	case lost && !n.replace(ctx):
		return explained
	}
	select {
	case <-time.After(retryPause):
		return nil
	case <-ctx.Done():
		return remote.ErrInterrupted
	}
}

// replace reports whether another node has taken the place of this one.
func (n *node) replace(ctx context.Context) bool {
	n.close()
	timeout := n.Timeout
	for _, address := range n.others[:min(len(n.others), maxStandIns)] {
		conn, err := remote.Dialer{Timeout: min(standInTimeout, timeout), Login: n.Login}.DialOnce(ctx, address)
		if err != nil {
			continue
		}
		if conn.Timeout = timeout; n.adopt(ctx, conn) == nil {
			return true
		}
	}
	return false
}

// code returns that of a node's refusal, and nothing for other errors.
func code(err error) string {
	refusal, _ := errors.AsType[resp.ErrorReply](err)
	return refusal.Code()
}

func isPassing(err error) bool {
	refusal, _ := errors.AsType[resp.ErrorReply](err)
	return refusal.Passing()
}

// isFinal reports whether a node has refused a command for a reason that does not pass.
func isFinal(err error) bool { return code(err) != "" && code(err) != "UNCERTAIN" && !isPassing(err) }

// inStep reports whether the next reply can be read after one that has ended with err.
func inStep(err error) bool { return err == nil || errors.As(err, new(resp.ErrorReply)) }

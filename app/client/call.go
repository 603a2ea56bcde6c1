package client

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
)

// The pause between tries doubles from the first to the last.
const (
	firstPause = 2 * time.Millisecond
	lastPause  = 100 * time.Millisecond
)

var errTimeout = errors.New("the call has reached Options.Timeout")

// request is a command, and how to read its reply.
type request struct {
	name string
	args int
	// writes says that it must not be sent again once a node may have carried it out.
	writes bool
	// direct tells the node not to forward it.
	direct bool
	// named says that it is routed by slots, which then stand in the place of chunk IDs.
	named  bool
	encode func(*resp.Writer)
	decode func(*resp.ReplyReader) error
}

// again marks the failure of a try that has changed nothing, and that another may mend.
type again struct{ error }

// begin returns the context of a call, which also ends at the timeout and with the client.
func (c *Client) begin(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	timer := time.AfterFunc(c.options.Timeout, func() { cancel(errTimeout) })
	stop := context.AfterFunc(c.life, func() { cancel(errClosed) })
	if c.life.Err() != nil {
		cancel(errClosed)
	}
	return ctx, func() {
		timer.Stop()
		stop()
		cancel(nil)
	}
}

// call makes a request on some chunks, or on none in particular.
func (c *Client) call(ctx context.Context, ids []core.ChunkID, r request) error {
	ctx, cancel := c.begin(ctx)
	defer cancel()
	return c.persist(ctx, ids, r)
}

// persist is call within a context from begin.
func (c *Client) persist(ctx context.Context, ids []core.ChunkID, r request) error {
	in := c.space(r.named)
	return c.retry(ctx, func(try int) error {
		n, direct, err := c.route(ctx, in, ids, r.writes, try)
		if err != nil {
			return err
		}
		r.direct = direct
		if err = c.send(ctx, n, r); errors.As(err, new(again)) {
			in.forget(ids)
		}
		return err
	})
}

// retry calls attempt until its error is not [again], or the context ends.
func (c *Client) retry(ctx context.Context, attempt func(try int) error) error {
	var last error
	for try, pause := 0, firstPause; ctx.Err() == nil; try, pause = try+1, min(2*pause, lastPause) {
		err := attempt(try)
		failure, repeat := errors.AsType[again](err)
		if !repeat {
			return err
		}
		if last == nil || ctx.Err() == nil {
			last = failure.error
		}
		select {
		case <-time.After(pause/2 + rand.N(pause/2)):
		case <-ctx.Done():
		}
	}
	cause := whyEnded(ctx)
	if errors.Is(cause, errTimeout) {
		cause = fmt.Errorf("%w: gave up after %v", core.ErrUnavailable, c.options.Timeout)
	}
	if last == nil {
		return cause
	}
	return fmt.Errorf("%w; the last try: %s", cause, last.Error())
}

// whyEnded prefers the context's error to a cause of the caller's own, which errors.Is
// would not take for it.
func whyEnded(ctx context.Context) error {
	if cause := context.Cause(ctx); errors.Is(cause, errTimeout) || errors.Is(cause, errClosed) {
		return cause
	}
	return ctx.Err()
}

// send makes one try on one node, and decides whether another is safe.
func (c *Client) send(ctx context.Context, n *node, r request) error {
	conn, err := n.take(ctx, r.writes)
	sent := false
	if err == nil {
		sent, err = conn.exchange(ctx, r)
		n.give(conn)
	}
	if err == nil {
		return nil
	}
	reply, answered := errors.AsType[resp.ErrorReply](err)
	if ctx.Err() != nil && !answered {
		err = whyEnded(ctx)
	} else if !answered || !sent || isPassing(err) {
		n.fail(err)
	}
	switch {
	case errors.Is(err, ErrDenied) && !c.anyUp():
		return fmt.Errorf("node %s: %w", n.address, err)
	case !sent, isPassing(err), reply.Code() == "ELSEWHERE", !answered && !r.writes:
		return again{fmt.Errorf("node %s: %w", n.address, err)}
	case answered:
		return refusal{address: n.address, reply: reply}
	default:
		return fmt.Errorf("%w: no reply from node %s: %w", core.ErrUncertain, n.address, err)
	}
}

// isPassing reports whether a node has said that it cannot serve yet.
func isPassing(err error) bool {
	reply, _ := errors.AsType[resp.ErrorReply](err)
	return reply.Passing()
}

// refusal is an error that a node has sent.
type refusal struct {
	address string
	reply   resp.ErrorReply
}

func (r refusal) Error() string {
	return fmt.Sprintf("node %s: %s", r.address, strings.TrimPrefix(string(r.reply), r.reply.Code()+" "))
}

func (r refusal) Unwrap() error {
	switch r.reply.Code() {
	case "UNCERTAIN":
		return core.ErrUncertain
	case "NOTFOUND":
		return core.ErrNotFound
	case "NOSPACE":
		return core.ErrNoSpace
	case "TOOLARGE":
		return core.ErrTooLarge
	case "OOM":
		return core.ErrNoMemory
	}
	// These have Redis's texts, and so no code of their own.
	switch r.reply {
	case "ERR value is not an integer or out of range":
		return core.ErrNotInteger
	case "ERR increment or decrement would overflow":
		return core.ErrOverflow
	case "ERR string exceeds maximum allowed size (proto-max-bulk-len)":
		return core.ErrValueTooLarge
	default:
		return nil
	}
}

package server

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/core"
)

// checkInterval is how often a command that waits makes sure that its client is still there.
const checkInterval = 25 * time.Millisecond

// The reasons for which a session's commands are cut off. Each is answered with TRYAGAIN.
var (
	errLate = fmt.Errorf("%w: the client's read timeout is near; if that is longer than its library's default, "+
		"set clients.read_timeout", core.ErrUnavailable)
	errGone     = fmt.Errorf("%w: the client has closed its end of the connection", core.ErrUnavailable)
	errStopping = fmt.Errorf("%w: the node is shutting down", core.ErrUnavailable)
)

// canceler ends the context of a session's commands once the client has left, or is about to time out. Such a
// client sends its commands again, so those that have not been applied by then must never be.
//
// It costs a command that does not wait next to nothing: the checks begin only when something asks for
// the context's Done channel. From then on Err looks at the socket too, so that a wait which checks Err
// as it wakes never goes on for a client that has left in the meantime.
type canceler struct {
	parent context.Context
	socket *rawSocket
	// halfCloseWindow tells a client that has left from one that has only ended its requests and still reads,
	// as in "printf ... | nc". The two look the same on the socket. But the second ends its requests as soon
	// as it has sent them, and the first only after it has waited for a reply in vain.
	halfCloseWindow time.Duration
	// waiting says that the running command has asked for the Done channel.
	waiting atomic.Bool

	mu sync.Mutex
	// current is replaced only by the session's goroutine, which therefore reads it without the lock.
	current *commandContext
	// deadline is zero if there is none.
	deadline time.Time
	// neverHalfCloses is as in retryPolicy.
	neverHalfCloses bool
	// halfClosed says that the client has ended its requests within the halfCloseWindow.
	halfClosed   bool
	waitingSince time.Time
	timer        *time.Timer
}

type commandContext struct {
	context.Context
	cancel   context.CancelCauseFunc
	canceler *canceler
}

func (ctx *commandContext) Done() <-chan struct{} {
	ctx.canceler.beginWait()
	return ctx.Context.Done()
}

func (ctx *commandContext) Err() error {
	if ctx.canceler.waiting.Load() {
		ctx.canceler.check()
	}
	return ctx.Context.Err()
}

func newCanceler(parent context.Context, socket *rawSocket, halfCloseWindow time.Duration) *canceler {
	c := &canceler{parent: parent, socket: socket, halfCloseWindow: halfCloseWindow}
	c.renew()
	return c
}

func (c *canceler) renew() {
	ctx, cancel := context.WithCancelCause(c.parent)
	c.current = &commandContext{Context: ctx, cancel: cancel, canceler: c}
}

// context returns the context for a command. Call endCommand after it.
func (c *canceler) context() context.Context { return c.current }

// ended returns why commands are cut off, or nil.
func (c *canceler) ended() error {
	if c.current.Context.Err() == nil {
		return nil
	}
	return context.Cause(c.current.Context)
}

// expect sets the deadline for the commands that have arrived. A later deadline lets commands run again.
func (c *canceler) expect(deadline time.Time, neverHalfCloses bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.deadline, c.neverHalfCloses = deadline, neverHalfCloses
	if c.late() {
		c.current.cancel(errLate)
	} else if errors.Is(c.ended(), errLate) {
		c.renew()
	}
}

func (c *canceler) late() bool { return !c.deadline.IsZero() && time.Until(c.deadline) <= 0 }

func (c *canceler) beginWait() {
	if c.waiting.Load() {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.waiting.Store(true)
	c.waitingSince = time.Now()
	if c.timer == nil {
		c.timer = time.AfterFunc(checkInterval, c.tick)
	} else {
		c.timer.Reset(checkInterval)
	}
}

func (c *canceler) tick() {
	c.check()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.waiting.Load() && c.ended() == nil {
		c.timer.Reset(checkInterval)
	}
}

// check ends the context if it is time.
func (c *canceler) check() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.clientHasLeft() {
		c.current.cancel(errGone)
	} else if c.late() {
		c.current.cancel(errLate)
	}
}

func (c *canceler) clientHasLeft() bool {
	switch {
	case c.halfClosed:
		return c.socket.broken() // A client that has left after all resets the connection at our next reply.
	case !c.socket.hungUp():
		return false
	}
	c.halfClosed = !c.neverHalfCloses && (!c.waiting.Load() || time.Since(c.waitingSince) < c.halfCloseWindow)
	return !c.halfClosed || c.socket.broken()
}

// endCommand stops the checks until the next wait.
func (c *canceler) endCommand() {
	if !c.waiting.Load() {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.waiting.Store(false)
	c.timer.Stop()
	if c.late() { // Many short waits, as for forwarded commands, add up.
		c.current.cancel(errLate)
	}
}

// close frees the context.
func (c *canceler) close() {
	c.endCommand()
	c.current.cancel(errGone)
}

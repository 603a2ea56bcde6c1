package server

import (
	"context"
	"errors"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

// Replies may wait for the disks for leastDiskWait if the client's timeout is near, and for overdueDiskWait if the
// timeout has passed.
const leastDiskWait, overdueDiskWait = 100 * time.Millisecond, 2 * time.Second

var errDisksLate = errors.New("the backups have not confirmed it within the client's read timeout")

// outbox holds a connection's replies until they may leave, and sends them in
// order. One goroutine calls run, another the other methods.
type outbox struct {
	socket       net.Conn
	raw          *rawSocket
	account      *account
	store        *replication.Store
	batcher      *batcher
	limits       *limits
	acknowledged func(time.Duration)
	// pauses is odd while the session has submitted all replies and waits for the next request.
	pauses atomic.Uint64

	mu      sync.Mutex
	changed sync.Cond
	queued  queue
	// current is what run or the batcher works on. inBatcher says that it is the batcher's turn.
	current   queue
	inBatcher bool
	// unsent counts the bytes of both queues.
	unsent int
	// impatient says that the connection waits for nothing but the client's
	// reading, so that writes have a deadline.
	impatient        bool
	finished, broken bool
}

func (s *Server) newOutbox(socket net.Conn, account *account) *outbox {
	o := &outbox{
		socket: socket, raw: newRawSocket(socket), account: account,
		store: s.node.Store(), batcher: s.batcher, limits: &s.limits, acknowledged: s.acknowledged,
	}
	o.changed.L = &o.mu
	return o
}

// submit empties b into the outbox, and waits while that holds too much. It returns how many bytes are
// unsent, and whether the client can still be reached.
func (o *outbox) submit(b *batch) (unsent int, reachable bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	reserved := b.reserved
	release := func() {
		if reserved {
			o.account.set(forCommand, 0)
		}
	}
	if o.broken {
		release()
		o.retire(b)
		return 0, false
	}
	idle, ready := o.unsent == 0, b.ready()
	if idle && ready {
		// Waking the other goroutine would add to every plain round trip.
		b.sent, b.runs, b.conditions = o.raw.write(b.reply.Bytes()), b.runs[:0], conditions{}
		if b.sent == b.reply.Len() {
			release()
			o.retire(b)
			return 0, true
		}
	}
	if !ready && (b.held || b.sync) {
		b.since = time.Now()
	}
	o.unsent += len(b.unsent())
	o.account.addUnsent(o.queued.add(b))
	release()
	if idle {
		o.dispatch()
	}

	if o.unsent > o.limits.unread {
		o.setImpatient(true)
		for o.unsent > o.limits.unread && !o.broken {
			o.changed.Wait()
		}
		o.setImpatient(false)
	}
	return o.unsent, !o.broken
}

// retire empties a batch that was sent, or never will be.
func (o *outbox) retire(b *batch) {
	endsTurn := b.endsTurn
	b.reset()
	if endsTurn {
		o.account.endTurn()
	}
}

// retireQueued is retire for a batch that has been in a queue.
func (o *outbox) retireQueued(b *batch) {
	o.account.addUnsent(-counted(b.reply.Cap()))
	o.retire(b)
}

// empty reports whether all replies have left.
func (o *outbox) empty() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.unsent == 0
}

// trim gives back the buffers of an empty outbox.
func (o *outbox) trim() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.unsent == 0 && !o.broken {
		o.queued, o.current = queue{}, queue{}
	}
}

// dispatch finds what is queued a sender, when nothing is current.
func (o *outbox) dispatch() {
	o.inBatcher = !o.impatient && o.suitsBatcher()
	if o.inBatcher {
		o.batcher.join(o)
	} else if o.unsent > 0 || o.impatient {
		o.changed.Broadcast()
	}
}

func (o *outbox) suitsBatcher() bool {
	q := &o.queued
	small := len(q.batches) == 1 && q.batches[0].reply.Len() < batchSize
	return small && o.raw.plain && q.held && !q.sync && !q.hasRetryable && o.batcher.takes(q.receipt)
}

// collect is for the batcher. It takes what is queued, and adds what that waits for to all.
func (o *outbox) collect(all *replication.Receipt) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.suitsBatcher() {
		o.current, o.queued = o.queued, o.current
		all.Add(o.current.receipt)
	}
}

// deliver is for the batcher too. If the current replies are durable, it sends as much of them as it can
// without waiting. It leaves the rest to run.
func (o *outbox) deliver() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if q := &o.current; len(q.batches) > 0 && q.receipt.Settled() {
		o.measure()
		b := &q.batches[0]
		n := o.raw.write(b.unsent())
		o.unsent, b.sent = o.unsent-n, b.sent+n
		if b.sent == b.reply.Len() {
			o.retireQueued(b)
			q.reset()
			o.dispatch()
			return
		}
		b.runs, q.conditions = b.runs[:0], conditions{}
	}
	o.inBatcher = false
	o.changed.Broadcast()
}

func (o *outbox) measure() {
	if q := &o.current; !q.since.IsZero() {
		o.acknowledged(time.Since(q.since))
		q.since = time.Time{}
	}
}

// finish lets run return once all is sent.
func (o *outbox) finish() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.finished = true
	o.setImpatient(true)
	o.changed.Broadcast()
}

func (o *outbox) setImpatient(impatient bool) {
	o.impatient = impatient
	var deadline time.Time
	if impatient {
		deadline = time.Now().Add(o.limits.stall)
	}
	_ = o.socket.SetWriteDeadline(deadline) // else Write fails too
}

// run sends replies until finish, or until the socket fails. All that is
// submitted while it waits for one flush shares the next.
func (o *outbox) run(ctx context.Context) error {
	for {
		size := o.next()
		if size == 0 {
			return nil
		}
		notDurable := o.settle(ctx)
		o.measure()
		if notDurable != "" || o.current.hasRetryable {
			o.amend(ctx, notDurable)
		}
		err := o.sendCurrent()

		o.mu.Lock()
		o.unsent -= size
		o.broken = err != nil
		o.changed.Broadcast()
		if err == nil {
			o.dispatch()
		} else {
			o.discardQueued()
		}
		o.mu.Unlock()
		if err != nil {
			return err
		}
	}
}

// next waits for replies, makes them current, and returns their size. That is 0 after finish.
func (o *outbox) next() (size int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for o.inBatcher || o.unsent == 0 && !o.finished {
		o.changed.Wait()
	}
	if len(o.current.batches) == 0 {
		o.current, o.queued = o.queued, o.current
	}
	for i := range o.current.batches {
		size += len(o.current.batches[i].unsent())
	}
	return size
}

// settle waits until the current replies may leave. If the store cannot vouch for them, it returns why.
func (o *outbox) settle(ctx context.Context) (notDurable string) {
	q := &o.current
	if !q.sync && (!q.held || q.receipt.Settled()) {
		return ""
	}
	if !q.timeout.IsZero() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, diskWait(q.timeout), errDisksLate)
		defer cancel()
	}
	var err error
	if q.sync {
		err = o.store.Sync(ctx)
	} else {
		defer o.batcher.observe(q.receipt, q.since)()
	}
	if err == nil {
		err = q.receipt.Wait(ctx)
	}
	if err == nil {
		return ""
	}
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return strings.TrimPrefix(err.Error(), core.ErrUncertain.Error()+": ")
}

// diskWait returns how long replies may wait for the disks.
func diskWait(timeout time.Time) time.Duration {
	left := time.Until(timeout)
	if left < 0 { // The client was still sending a long pipeline, or has a longer timeout.
		return overdueDiskWait
	}
	return max(left-diskMargin, leastDiskWait)
}

func (o *outbox) sendCurrent() (err error) {
	for i := range o.current.batches {
		b := &o.current.batches[i]
		if err == nil {
			err = o.write(b.unsent())
		}
		o.retireQueued(b)
	}
	o.current.reset()
	return err
}

func (o *outbox) discardQueued() {
	for i := range o.queued.batches {
		o.retireQueued(&o.queued.batches[i])
	}
	o.queued.reset()
}

// write sends in pieces, so that a client that reads a large reply slowly is told from one that has stalled.
func (o *outbox) write(data []byte) error {
	defer o.account.reading.done()
	for len(data) > 0 {
		o.mu.Lock()
		if o.impatient {
			o.setImpatient(true)
		}
		o.mu.Unlock()
		o.account.reading.await(time.Now())
		n, err := o.socket.Write(data[:min(len(data), progressSize)])
		if err != nil {
			return err
		}
		data = data[n:]
	}
	return nil
}

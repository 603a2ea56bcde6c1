package server

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/replication"
)

// writeSize is the most that one write sends, so that a client that reads a
// large reply slowly is told from one that has stalled.
const writeSize = 256 << 10

// outbox holds a connection's replies until they may leave, and sends them in
// order. One goroutine calls run, another the other methods.
type outbox struct {
	socket       net.Conn
	eager        *eagerWriter
	store        *replication.Store
	convoy       *convoy
	limits       limits
	acknowledged func(time.Duration)

	mu      sync.Mutex
	changed sync.Cond
	queued  batch
	// current is the batch that run or the convoy works on. inConvoy says that it is the convoy's turn.
	current  batch
	inConvoy bool
	// unsent counts the bytes of both batches.
	unsent int
	// impatient says that the connection waits for nothing but the client's
	// reading, so that writes have a deadline.
	impatient        bool
	finished, broken bool
}

func (s *Server) newOutbox(socket net.Conn) *outbox {
	o := &outbox{socket: socket, eager: newEagerWriter(socket), store: s.node.Store(), convoy: s.convoy, limits: s.limits, acknowledged: s.acknowledged}
	o.changed.L = &o.mu
	return o
}

// submit empties b into the outbox, and waits while that holds too much. It
// reports whether the client can still be reached.
func (o *outbox) submit(b *batch) bool {
	if b.reply.Len() == 0 {
		return true
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.broken {
		return false
	}
	if o.unsent == 0 && b.settled() {
		// Waking the other goroutine would add to every plain round trip.
		n := o.eager.write(b.reply.Bytes())
		if n == b.reply.Len() {
			b.reset()
			return true
		}
		b.reply.Skip(n)
		b.held = b.held[:0]
	}
	if !b.settled() {
		b.since = time.Now()
	}
	idle := o.unsent == 0
	o.unsent += b.reply.Len()
	o.queued.take(b)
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
	return !o.broken
}

// dispatch finds what is queued a sender, when there is no current batch.
func (o *outbox) dispatch() {
	if o.inConvoy = o.unsent > 0 && !o.impatient && o.suitsConvoy(); o.inConvoy {
		o.convoy.join(o)
	} else if o.unsent > 0 || o.impatient {
		o.changed.Broadcast()
	}
}

func (o *outbox) suitsConvoy() bool {
	b := &o.queued
	return o.eager.raw != nil && len(b.held) > 0 && !b.sync && b.reply.Len() < batchSize && b.receipt.Local()
}

// board and alight are the convoy's. The one takes what is queued, and the other sends as much of it as
// it can without waiting.
func (o *outbox) board(all *replication.Receipt) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.suitsConvoy() {
		o.current.take(&o.queued)
		all.Add(o.current.receipt)
	}
}

func (o *outbox) alight(durable bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if b := &o.current; durable && b.reply.Len() > 0 {
		o.measure(b)
		n := o.eager.write(b.reply.Bytes())
		if o.unsent -= n; n == b.reply.Len() {
			b.reset()
			o.dispatch()
			return
		}
		b.reply.Skip(n)
		b.held = b.held[:0]
	}
	o.inConvoy = false
	o.changed.Broadcast()
}

func (o *outbox) measure(b *batch) {
	if !b.since.IsZero() {
		o.acknowledged(time.Since(b.since))
		b.since = time.Time{}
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
// submitted while it waits for one flush becomes one batch, and shares the next.
func (o *outbox) run(ctx context.Context) error {
	for b := &o.current; o.next(); {
		size := b.reply.Len()
		b.settle(ctx, o.store)
		o.measure(b)
		err := o.write(b.reply.Bytes())
		b.reset()

		o.mu.Lock()
		o.unsent -= size
		o.broken = err != nil
		o.changed.Broadcast()
		if err == nil {
			o.dispatch()
		}
		o.mu.Unlock()
		if err != nil {
			return err
		}
	}
	return nil
}

func (o *outbox) next() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	for o.inConvoy || o.unsent == 0 && !o.finished {
		o.changed.Wait()
	}
	if o.current.reply.Len() == 0 {
		o.current.take(&o.queued)
	}
	return o.unsent > 0
}

func (o *outbox) write(data []byte) error {
	for len(data) > 0 {
		o.mu.Lock()
		if o.impatient {
			o.setImpatient(true)
		}
		o.mu.Unlock()
		n, err := o.socket.Write(data[:min(len(data), writeSize)])
		if err != nil {
			return err
		}
		data = data[n:]
	}
	return nil
}

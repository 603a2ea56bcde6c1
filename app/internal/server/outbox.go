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
	socket net.Conn
	eager  *eagerWriter
	store  *replication.Store
	limits limits

	mu      sync.Mutex
	changed sync.Cond
	queued  batch
	// unsent counts the bytes of queued and of the batch that run works on.
	unsent int
	// impatient says that the connection waits for nothing but the client's
	// reading, so that writes have a deadline.
	impatient        bool
	finished, broken bool
}

func newOutbox(socket net.Conn, store *replication.Store, limits limits) *outbox {
	o := &outbox{socket: socket, eager: newEagerWriter(socket), store: store, limits: limits}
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
	o.unsent += b.reply.Len()
	o.queued.take(b)
	o.changed.Broadcast()

	if o.unsent > o.limits.unread {
		o.setImpatient(true)
		for o.unsent > o.limits.unread && !o.broken {
			o.changed.Wait()
		}
		o.setImpatient(false)
	}
	return !o.broken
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
	var b batch
	for o.next(&b) {
		size := b.reply.Len()
		b.settle(ctx, o.store)
		err := o.write(b.reply.Bytes())
		b.reset()

		o.mu.Lock()
		o.unsent -= size
		o.broken = err != nil
		o.changed.Broadcast()
		o.mu.Unlock()
		if err != nil {
			return err
		}
	}
	return nil
}

func (o *outbox) next(b *batch) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	for o.unsent == 0 && !o.finished {
		o.changed.Wait()
	}
	b.take(&o.queued)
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

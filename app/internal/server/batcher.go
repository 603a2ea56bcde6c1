package server

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

const (
	// batcherPatience is how long the batcher waits for a zone before it takes that zone to be slow.
	batcherPatience = 10 * time.Millisecond
	// maxSlowZones bounds the list of slow zones, some of which may have left this node.
	maxSlowZones = 4096
)

// batcher waits once for the small batches of all connections, and sends them in one go. With many
// clients that do not pipeline, that saves a flush request and two wake-ups for each command.
// Whatever takes longer, it leaves to each outbox's own goroutine.
//
// A zone that outlasts the batcher's patience is kept out of it until a reply has seen the zone commit
// quickly again. So a stall costs the replies of other zones at most that patience, once.
type batcher struct {
	// anySlow spares the lock while slow is empty.
	anySlow atomic.Bool
	wake    chan struct{}

	mu      sync.Mutex
	waiting []*outbox
	slow    map[core.ZoneID]bool
}

func newBatcher() *batcher {
	return &batcher{wake: make(chan struct{}, 1), slow: map[core.ZoneID]bool{}}
}

// takes reports whether replies with this receipt can be expected not to hold up the others.
func (b *batcher) takes(receipt replication.Receipt) bool {
	if !receipt.Local() {
		return false
	}
	if !b.anySlow.Load() {
		return true
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	for zone := range receipt.PendingZones() {
		if b.slow[zone] {
			return false
		}
	}
	return true
}

// exclude keeps the zones that a receipt still waits for out of the batcher.
func (b *batcher) exclude(receipt replication.Receipt) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.slow) >= maxSlowZones {
		clear(b.slow)
	}
	for zone := range receipt.PendingZones() {
		b.slow[zone] = true
	}
	b.anySlow.Store(len(b.slow) > 0)
}

// observe is for an outbox that waits for a receipt by itself, and began to at since. The outbox calls done
// after the wait, which lets the receipt's zones back into the batcher if they have committed quickly.
func (b *batcher) observe(receipt replication.Receipt, since time.Time) (done func()) {
	if !b.anySlow.Load() {
		return func() {}
	}
	zones := slices.Collect(receipt.PendingZones())
	return func() {
		if time.Since(since) >= batcherPatience || !receipt.Settled() {
			return
		}
		b.mu.Lock()
		defer b.mu.Unlock()
		for _, zone := range zones {
			delete(b.slow, zone)
		}
		b.anySlow.Store(len(b.slow) > 0)
	}
}

func (b *batcher) join(o *outbox) {
	b.mu.Lock()
	b.waiting = append(b.waiting, o)
	first := len(b.waiting) == 1
	b.mu.Unlock()
	if first {
		select {
		case b.wake <- struct{}{}:
		default:
		}
	}
}

// run returns once stop is closed, which no outbox may outlast.
func (b *batcher) run(stop <-chan struct{}) {
	var taken []*outbox
	for {
		select {
		case <-b.wake:
		case <-stop:
			return
		}
		b.mu.Lock()
		taken, b.waiting = b.waiting, taken[:0]
		b.mu.Unlock()

		var all replication.Receipt
		for _, o := range taken {
			o.collect(&all)
		}
		ctx, cancel := context.WithTimeout(context.Background(), batcherPatience)
		if all.Wait(ctx) != nil {
			b.exclude(all)
		}
		cancel()
		for _, o := range taken {
			o.deliver()
		}
		clear(taken)
	}
}

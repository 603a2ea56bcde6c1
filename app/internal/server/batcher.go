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
	bell    chan struct{}

	mu      sync.Mutex
	waiting []*outbox
	slow    map[core.ZoneID]bool
}

func newBatcher() *batcher {
	return &batcher{bell: make(chan struct{}, 1), slow: map[core.ZoneID]bool{}}
}

// takes reports whether replies with this receipt can be expected not to hold up the others.
func (c *batcher) takes(receipt replication.Receipt) bool {
	if !receipt.Local() {
		return false
	}
	if !c.anySlow.Load() {
		return true
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for zone := range receipt.PendingZones() {
		if c.slow[zone] {
			return false
		}
	}
	return true
}

// exclude keeps the zones that a receipt still waits for out of the batcher.
func (c *batcher) exclude(receipt replication.Receipt) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.slow) >= maxSlowZones {
		clear(c.slow)
	}
	for zone := range receipt.PendingZones() {
		c.slow[zone] = true
	}
	c.anySlow.Store(len(c.slow) > 0)
}

// observe is for an outbox that waits for a receipt by itself, and has since some time. It calls the result
// after the wait, which lets the receipt's zones back into the batcher if they were quick.
func (c *batcher) observe(receipt replication.Receipt, since time.Time) (done func()) {
	if !c.anySlow.Load() {
		return func() {}
	}
	zones := slices.Collect(receipt.PendingZones())
	return func() {
		if time.Since(since) >= batcherPatience || !receipt.Settled() {
			return
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		for _, zone := range zones {
			delete(c.slow, zone)
		}
		c.anySlow.Store(len(c.slow) > 0)
	}
}

func (c *batcher) join(o *outbox) {
	c.mu.Lock()
	c.waiting = append(c.waiting, o)
	first := len(c.waiting) == 1
	c.mu.Unlock()
	if first {
		select {
		case c.bell <- struct{}{}:
		default:
		}
	}
}

// run returns once stop is closed, which no outbox may outlast.
func (c *batcher) run(stop <-chan struct{}) {
	var taken []*outbox
	for {
		select {
		case <-c.bell:
		case <-stop:
			return
		}
		c.mu.Lock()
		taken, c.waiting = c.waiting, taken[:0]
		c.mu.Unlock()

		var all replication.Receipt
		for _, o := range taken {
			o.collect(&all)
		}
		ctx, cancel := context.WithTimeout(context.Background(), batcherPatience)
		if all.Wait(ctx) != nil {
			c.exclude(all)
		}
		cancel()
		for _, o := range taken {
			o.deliver()
		}
		clear(taken)
	}
}

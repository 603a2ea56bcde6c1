package server

import (
	"context"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/replication"
)

// convoyPatience is how long the replies of one zone can hold up those of others.
const convoyPatience = 10 * time.Millisecond

// convoy waits once for the small batches of all connections, and sends them in one go. With many
// clients that do not pipeline, that saves a flush request and two wake-ups for each command.
// Whatever takes longer, it leaves to each outbox's own goroutine.
type convoy struct {
	mu      sync.Mutex
	waiting []*outbox
	bell    chan struct{}
}

func newConvoy() *convoy { return &convoy{bell: make(chan struct{}, 1)} }

func (c *convoy) join(o *outbox) {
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
func (c *convoy) run(stop <-chan struct{}) {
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
			o.board(&all)
		}
		ctx, cancel := context.WithTimeout(context.Background(), convoyPatience)
		durable := all.Wait(ctx) == nil
		cancel()
		for _, o := range taken {
			o.alight(durable)
		}
		clear(taken)
	}
}

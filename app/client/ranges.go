package client

import (
	"sync"
	"time"

	"github.com/tidwall/btree"

	"github.com/ramkeep/ramkeep/core"
)

// maxRanges bounds the cache at some 20 MiB. It is the zones of 1,000 full nodes.
const maxRanges = 1 << 18

// location is a range of IDs, and the address of their master if they have one.
type location struct {
	core.Range
	owner   string
	learned time.Time
}

// rangeCache has the locations that were last heard of. The zero value is empty.
type rangeCache struct {
	mu     sync.RWMutex
	byLast btree.Map[core.ChunkID, location] // They do not overlap.
}

func (c *rangeCache) find(id core.ChunkID) (location, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.overlapping(core.Range{First: id, Last: id})
}

func (c *rangeCache) overlapping(r core.Range) (first location, ok bool) {
	c.byLast.Ascend(r.First, func(_ core.ChunkID, l location) bool {
		first, ok = l, l.First <= r.Last
		return false
	})
	return first, ok
}

// learn replaces all that overlaps a location.
func (c *rangeCache) learn(l location) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for old, ok := c.overlapping(l.Range); ok; old, ok = c.overlapping(l.Range) {
		c.byLast.Delete(old.Last)
	}
	if l.owner == "" {
		return
	}
	if c.byLast.Len() >= maxRanges {
		c.byLast.Clear()
	}
	c.byLast.Set(l.Last, l)
}

// forget drops the locations of some IDs.
func (c *rangeCache) forget(ids []core.ChunkID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, id := range ids {
		if old, ok := c.overlapping(core.Range{First: id, Last: id}); ok {
			c.byLast.Delete(old.Last)
		}
	}
}

// forgetOwner drops the locations of a master.
func (c *rangeCache) forgetOwner(address string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, l := range c.byLast.Values() {
		if l.owner == address {
			c.byLast.Delete(l.Last)
		}
	}
}

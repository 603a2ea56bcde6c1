package versions

import (
	"cmp"
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

// Visitor receives a chunk. The value is valid only during the call.
type Visitor func(id core.ChunkID, flags uint8, value []byte) error

// Collector picks the live entries out of a zone's, which may come in any order
// and more than once, and puts chained chunks together.
type Collector struct {
	awaited *Table
	chains  map[core.ChunkID]*chain
	visit   Visitor
}

// NewCollector returns a collector that visits each chunk of latest once, and then
// takes it out of the table. So what is live there in the end was not found.
func NewCollector(latest *Table, visit Visitor) *Collector {
	return &Collector{awaited: latest, chains: map[core.ChunkID]*chain{}, visit: visit}
}

// TakeAll looks at entries in order.
func (c *Collector) TakeAll(entries []format.Entry) (err error) {
	c.awaited.FetchAll(entries)
	for i := 0; i < len(entries) && err == nil; i++ {
		err = c.Take(&entries[i])
	}
	return err
}

// Take looks at an entry.
func (c *Collector) Take(e *format.Entry) error {
	latest := c.awaited.find(e.ID)
	if *latest != e.Version || e.Version.Deleted() {
		return nil
	}
	value := e.Value
	if e.IsPart() {
		whole := c.chains[e.ID]
		if whole == nil {
			whole = &chain{value: make([]byte, e.Total)}
			c.chains[e.ID] = whole
		}
		if !whole.add(e) {
			return nil
		}
		value = whole.value
		delete(c.chains, e.ID)
	}
	*latest = 0
	return c.visit(e.ID, e.Flags, value)
}

// chain is a chained chunk of which some parts have been found.
type chain struct {
	value []byte
	parts []span
	found int // Counts overlaps twice.
}

type span struct{ start, end int }

// add takes a part, and reports whether the chunk is whole now.
func (c *chain) add(e *format.Entry) bool {
	if len(c.value) != int(e.Total) {
		return false
	}
	c.parts = append(c.parts, span{int(e.Offset), int(e.Offset) + len(e.Value)})
	if c.found += copy(c.value[e.Offset:], e.Value); c.found < len(c.value) {
		return false
	}
	slices.SortFunc(c.parts, func(a, b span) int { return cmp.Compare(a.start, b.start) })
	covered := 0
	for _, part := range c.parts {
		if part.start <= covered {
			covered = max(covered, part.end)
		}
	}
	return covered == len(c.value)
}

package master

import (
	"bytes"
	"fmt"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/core/memstore"
	"github.com/ramkeep/ramkeep/replication/internal/names"
	"github.com/ramkeep/ramkeep/replication/internal/plan"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
)

// Content is what a zone has in RAM.
type Content struct {
	ids    core.Range
	chunks *memstore.Store
	// top is the highest ID that was in use, or one below the first.
	top core.ChunkID

	// named says that the zone is a partition, and has the rest.
	named     bool
	index     names.Index
	unlisted  names.Builder
	deadlines names.Deadlines
	// twins are loaded chunks with the name of another. A replica can have such, if it was
	// left half equal to another. They differ only in writes that were never committed.
	twins []core.ChunkID
}

// NewContent returns that of an empty zone.
func NewContent(shape replica.Shape) *Content {
	return &Content{ids: shape.IDs(), chunks: memstore.New(), top: shape.IDs().First - 1, named: shape.Named()}
}

// Load adds a chunk from a replica. Finish must follow the last.
func (c *Content) Load(chunk chunklog.Chunk) error {
	if !c.ids.Contains(chunk.ID) {
		return &core.DamageError{Reason: fmt.Sprintf("chunk %v is outside its zone's range", chunk.ID)}
	}
	if c.top = max(c.top, chunk.ID); c.named {
		e, ok := names.Parse(chunk.Value)
		if !ok {
			return &core.DamageError{Reason: fmt.Sprintf("chunk %v of a partition has no name", chunk.ID)}
		}
		if err := c.unlisted.Add(names.Hash(e.Name), chunk.ID); err != nil {
			return err
		}
		c.noteDeadline(chunk.ID, 0, e.Deadline)
	}
	return c.chunks.Put(chunk.ID, chunk.Value)
}

// Finish builds the index.
func (c *Content) Finish() error {
	return c.unlisted.Build(&c.index, func(hash uint32, id core.ChunkID) {
		if _, _, twin := c.find(hash, c.entry(id).Name); twin {
			c.twins = append(c.twins, id)
		}
	})
}

// find looks a name up, expired or not.
func (c *Content) find(hash uint32, name []byte) (id core.ChunkID, e names.Entry, found bool) {
	for _, match := range c.index.Find(hash) {
		if e = c.entry(match.ID()); bytes.Equal(e.Name, name) {
			return match.ID(), e, true
		}
	}
	return 0, names.Entry{}, false
}

func (c *Content) entry(id core.ChunkID) names.Entry {
	chunk, _ := c.chunks.Get(id)
	e, _ := names.Parse(chunk)
	return e
}

func (c *Content) noteDeadline(id core.ChunkID, old, deadline int64) {
	if old != 0 {
		c.deadlines.Count--
	}
	if deadline != 0 {
		c.deadlines.Count++
		c.deadlines.Note(id, deadline)
	}
}

// weight is what counts towards the size of a zone.
func (c *Content) weight() int64 { return c.chunks.Bytes() + int64(c.chunks.Len())*plan.ChunkOverhead }

// ram returns all memory, and the part of it that is freed and waits for compaction.
func (c *Content) ram() (all, garbage int64) {
	stats := c.chunks.Stats()
	return stats.RAM + c.index.RAM(), stats.Garbage
}

// Close frees the memory, and leaves the content empty.
func (c *Content) Close() {
	c.chunks.Close()
	c.index.Close()
	c.unlisted.Close()
	c.top, c.deadlines, c.twins = c.ids.First-1, names.Deadlines{}, nil
}

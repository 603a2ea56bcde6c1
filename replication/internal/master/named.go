package master

import (
	"context"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/names"
	"github.com/ramkeep/ramkeep/replication/internal/plan"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

const (
	// removedSlots is how finely reads tell apart the names being deleted.
	removedSlots = 256
	// keptScratch is the largest buffer for a chunk that is used again.
	keptScratch = 1 << 20
	// lookAhead is how many names' memory is fetched side by side.
	lookAhead = 32
)

// located is a name's partition and hash.
type located struct {
	zone *Zone
	slot uint16
	hash uint32
}

// locate does the part of the work on a name that needs no lock.
func (c *Caller) locate(name []byte) {
	c.located = append(c.located, located{slot: uint16(core.Slot(name)), hash: names.Hash(name)})
}

// partition returns the zone of a slot, or why that cannot be used.
func (m *Master) partition(slot int) (*Zone, error) {
	if m.slots == nil || m.slots[slot] == nil {
		return nil, wire.ErrNotServed
	}
	return m.slots[slot], m.slots[slot].unserved
}

func (m *Master) findPartitions(c *Caller) (err error) {
	for i := 0; i < len(c.located) && err == nil; i++ {
		c.located[i].zone, err = m.partition(int(c.located[i].slot))
	}
	return err
}

// warm brings the index cells, table entries and chunks of some names into the cache, one
// kind after the other, so that the misses of each kind overlap.
func (c *Caller) warm(from int) {
	if from%lookAhead != 0 || len(c.located)-from < 2 {
		return
	}
	group := c.located[from:min(from+lookAhead, len(c.located))]
	for _, l := range group {
		c.sink += l.zone.index.Peek(l.hash)
	}
	var ids [lookAhead]core.ChunkID
	for i, l := range group {
		if matches := l.zone.index.Find(l.hash); len(matches) > 0 {
			ids[i] = matches[0].ID()
		}
	}
	var chunks [lookAhead][]byte
	for i, l := range group {
		chunks[i], _ = l.zone.chunks.Get(ids[i])
	}
	for _, chunk := range chunks[:len(group)] {
		if len(chunk) > 0 {
			c.sink += uint64(chunk[0]) + uint64(chunk[len(chunk)-1])
		}
	}
}

// clock tells one time, in Unix milliseconds, and only asks if it is needed.
type clock struct{ time int64 }

func (c *clock) now() int64 {
	if c.time == 0 {
		c.time = time.Now().UnixMilli()
	}
	return c.time
}

func (c *clock) passed(deadline int64) bool { return deadline != 0 && deadline < c.now() }

// Look calls visit for each name, under the read lock. If it fails for a reason of its own,
// it has called visit for none.
func (m *Master) Look(c *Caller, list [][]byte, visit func(e names.Entry, found bool) error) error {
	c.located = c.located[:0]
	for _, name := range list {
		c.locate(name)
	}
	m.mu.RLock()
	defer m.mu.RUnlock()
	if err := m.usable(); err != nil {
		return err
	}
	if err := m.findPartitions(c); err != nil {
		return err
	}
	var clock clock
	for i, l := range c.located {
		c.warm(i)
		z := l.zone
		id, e, found := z.find(l.hash, list[i])
		if !found {
			c.claim(z, z.removed[l.hash%removedSlots])
		} else if !z.Group.Committed(z.latest) {
			c.claim(z, z.changes.last(id))
		}
		if clock.passed(e.Deadline) {
			e, found = names.Entry{}, false
		}
		if err := visit(e, found); err != nil {
			return err
		}
	}
	return nil
}

// Change applies operations at one instant, and fills in an outcome for each. If it fails,
// it has applied none.
func (m *Master) Change(ctx context.Context, c *Caller, ops []names.Op, outcomes []names.Outcome) error {
	var bytes int64
	grows := false
	c.located = c.located[:0]
	for i := range ops {
		op := &ops[i]
		if c.locate(op.Name); !op.Grows() {
			continue
		}
		if err := names.Check(op.Name, op.Value); err != nil {
			return err
		}
		grows, bytes = true, bytes+int64(len(op.Name)+len(op.Value))+plan.ChunkOverhead
		if op.Kind == names.Overwrite && len(op.Value) > 0 && op.Number <= names.MaxValue-int64(len(op.Value)) {
			bytes += max(op.Number, 0)
		}
	}
	err := m.beginWrite(ctx, c, bytes, func() error {
		if err := m.findPartitions(c); err != nil {
			return err
		}
		for i, l := range c.located {
			m.touch(l.zone)
			if kind := ops[i].Kind; kind == names.Append || kind == names.Overwrite || kind == names.Expire {
				_, old, _ := l.zone.find(l.hash, ops[i].Name)
				m.logs += int64(len(old.Value))
			}
		}
		return m.spend(bytes, grows)
	})
	if err != nil {
		return err
	}
	defer m.endWrite(c)
	var clock clock
	for i, l := range c.located {
		c.warm(i)
		m.scratch = l.zone.change(l.hash, &ops[i], &outcomes[i], &clock, m.scratch[:0])
	}
	if cap(m.scratch) > keptScratch {
		m.scratch = nil
	}
	for _, z := range m.touched {
		if z.weight() > z.splitAt {
			m.Overfull.Ring()
		}
	}
	return nil
}

// change returns scratch, which may have grown.
func (z *Zone) change(hash uint32, op *names.Op, out *names.Outcome, clock *clock, scratch []byte) []byte {
	id, stored, found := z.find(hash, op.Name)
	old := &stored
	if !found || clock.passed(stored.Deadline) {
		old = nil
	}
	chunk, action := op.Apply(scratch, old, clock.now, out)
	switch {
	case action == names.Remove && found:
		z.delete(id)
	case action == names.Write && found:
		out.Err = z.replaceNamed(id, stored.Deadline, chunk)
	case action == names.Write:
		out.Err = z.addNamed(z.freeID(), hash, chunk)
	}
	out.Done = out.Done && out.Err == nil
	return chunk
}

func (z *Zone) freeID() core.ChunkID {
	if z.unused <= z.top {
		z.unused, _ = z.chunks.NextFree(z.unused)
	}
	return z.unused
}

func (z *Zone) addNamed(id core.ChunkID, hash uint32, chunk []byte) error {
	if !z.ids.Contains(id) {
		return errPartitionFull
	}
	if err := z.index.Add(hash, id); err != nil {
		return err
	}
	err := z.replaceNamed(id, 0, chunk)
	if err != nil {
		z.index.Remove(hash, id)
	} else if id == z.unused {
		z.unused++
	}
	return err
}

// replaceNamed writes a chunk that is in the index.
func (z *Zone) replaceNamed(id core.ChunkID, oldDeadline int64, chunk []byte) error {
	if err := z.store(id, chunk); err != nil {
		return err
	}
	e, _ := names.Parse(chunk)
	if z.noteDeadline(id, oldDeadline, e.Deadline); e.Deadline != 0 && e.Deadline < z.master.nextExpiry {
		z.master.nextExpiry = e.Deadline
		z.master.expiring.Ring()
	}
	return nil
}

// unlist takes a chunk that is about to be deleted out of the index.
func (z *Zone) unlist(id core.ChunkID) {
	if chunk, found := z.chunks.Get(id); found {
		e, _ := names.Parse(chunk)
		hash := names.Hash(e.Name)
		z.index.Remove(hash, id)
		z.noteDeadline(id, e.Deadline, 0)
		z.removed[hash%removedSlots] = z.shipped + 1
	}
}

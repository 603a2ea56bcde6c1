package master

import (
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/names"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

const (
	// removedSlots is how finely reads tell apart the names being deleted.
	removedSlots = 256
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

// Look is [Master.Get] for names.
func (m *Master) Look(c *Caller, list [][]byte, visit func(e names.Entry, found bool) error) error {
	c.located = c.located[:0]
	for _, name := range list {
		c.locate(name)
	}
	var later postponed
	defer later.close()
	if err := m.look(c, list, &later, visit); err != nil {
		return err
	}
	return later.run(visit)
}

func (m *Master) look(c *Caller, list [][]byte, later *postponed, visit func(names.Entry, bool) error) (err error) {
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
		if later.mayTake(e.Value) {
			v := pendingVisit{found: found}
			if found {
				v.entry, v.block = names.Entry{Name: list[i], Value: e.Value, Deadline: e.Deadline}, z.chunks.Block(id)
			}
			err = later.add(v, visit)
		} else {
			err = visit(e, found)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

package master

import (
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/names"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// Get calls visit for each chunk, as all were at one instant. Up to the first large value, that happens under the
// read lock. If it fails for a reason of its own, it has called visit for none.
func (m *Master) Get(c *Caller, ids []core.ChunkID, visit func(value []byte, found bool) error) error {
	var later postponed
	defer later.close()
	if err := m.get(c, ids, &later, visit); err != nil {
		return err
	}
	return later.run(func(e names.Entry, found bool) error { return visit(e.Value, found) })
}

func (m *Master) get(c *Caller, ids []core.ChunkID, later *postponed, visit func([]byte, bool) error) (err error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if err := m.usable(); err != nil {
		return err
	}
	for _, id := range ids {
		if _, err := m.serving(id); err != nil {
			return err
		}
	}
	for _, id := range ids {
		z := m.zoneOf(id)
		if !z.Group.Committed(z.latest) {
			c.claim(z, z.changes.last(id))
		}
		if value, found := z.chunks.Get(id); later.mayTake(value) {
			v := pendingVisit{entry: names.Entry{Value: value}, found: found, block: z.chunks.Block(id)}
			err = later.add(v, func(e names.Entry, found bool) error { return visit(e.Value, found) })
		} else {
			err = visit(value, found)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Scan appends to ids the lowest count IDs in use of a range that one zone has.
func (m *Master) Scan(c *Caller, ids []core.ChunkID, r core.Range, count int) ([]core.ChunkID, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if err := m.usable(); err != nil {
		return ids, err
	}
	z, err := m.serving(r.First)
	if err != nil {
		return ids, err
	}
	if m.table[m.index(r.First)].Last < r.Last {
		return ids, wire.ErrNotServed // It has been split.
	}
	c.claim(z, z.latest)
	for id := range z.within(r) {
		if count--; count < 0 {
			break
		}
		ids = append(ids, id)
	}
	return ids, nil
}

// Len returns the number of chunks.
func (m *Master) Len() (total int) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	for _, z := range m.zones {
		total += z.chunks.Len()
	}
	return total
}

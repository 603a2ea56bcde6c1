package master

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/names"
	"github.com/ramkeep/ramkeep/replication/internal/plan"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// scanBytes bounds the names that one scan copies.
const scanBytes = 16 << 20

var (
	errPartitionFull = fmt.Errorf("the slot is %w: it has four billion names; use other hash tags", core.ErrTooLarge)
	errShadowed      = fmt.Errorf("%w: a partition that was split is still being cleaned up", wire.ErrNotServed)
)

func (m *Master) setSlots(z *Zone, pieces []core.Range) {
	if m.slots == nil {
		m.slots = new([core.Slots]*Zone)
	}
	fill := func(pieces []core.Range, with *Zone) {
		for _, r := range pieces {
			for slot := names.SlotAt(r.First); slot <= names.SlotAt(r.Last); slot++ {
				m.slots[slot] = with
			}
		}
	}
	fill(z.pieces, nil)
	fill(pieces, z)
	z.shadowed = len(pieces) > 0 && pieces[0] != z.Shape.Range
}

// partitionOf returns the zone that has all slots of a range.
func (m *Master) partitionOf(r core.Range) (*Zone, error) {
	if err := m.usable(); err != nil {
		return nil, err
	}
	if !names.Space.Contains(r.First) {
		return nil, wire.ErrNotServed
	}
	z, err := m.partition(names.SlotAt(r.First))
	if err == nil && !slices.ContainsFunc(z.pieces, func(p core.Range) bool { return p.Contains(r.First) && p.Contains(r.Last) }) {
		err = wire.ErrNotServed // It has been split.
	}
	return z, err
}

// inRange reports whether a name's slot is in a range.
func inRange(r core.Range, name []byte) bool { return r.Contains(names.Place(core.Slot(name))) }

// ScanNames looks at count chunks of a partition from an ID on, and returns copies of the names
// among them that are of a range, and the ID to go on from, or 0. A name keeps its ID for as long
// as it exists, also if its partition is moved or split.
func (m *Master) ScanNames(c *Caller, r core.Range, from core.ChunkID, count int) (found [][]byte, next core.ChunkID, err error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	z, err := m.partitionOf(r)
	if err != nil {
		return nil, 0, err
	}
	c.claim(z, z.latest)
	var clock clock
	room, all := scanBytes, !z.shadowed && len(z.pieces) == 1 && z.pieces[0] == r
	for id := range z.within(core.Range{First: from, Last: z.ids.Last}) {
		if count--; count < 0 || room < 0 {
			return found, id, nil
		}
		if e := z.entry(id); !clock.passed(e.Deadline) && (all || inRange(r, e.Name)) {
			found, room = append(found, bytes.Clone(e.Name)), room-len(e.Name)
		}
	}
	return found, 0, nil
}

// CountNames counts the names of a partition, and those with a deadline, for its first piece.
// Names that have only just expired count too.
func (m *Master) CountNames(c *Caller, piece core.Range) (all, expiring int, err error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	switch z, err := m.partitionOf(piece); {
	case err != nil:
		return 0, 0, err
	case z.shadowed:
		return 0, 0, errShadowed
	case !z.pieces[0].Contains(piece.First):
		return 0, 0, nil
	default:
		c.claim(z, z.latest)
		return z.chunks.Len(), z.deadlines.Count, nil
	}
}

// FlushNames deletes the names of a range, step by step.
func (m *Master) FlushNames(ctx context.Context, c *Caller, r core.Range) error {
	m.mu.RLock()
	z, err := m.partitionOf(r)
	m.mu.RUnlock()
	if err != nil {
		return err
	}
	stillServed := func() error {
		now, err := m.partitionOf(r)
		if err == nil && now != z {
			return wire.ErrNotServed
		}
		return err
	}
	return z.rewrite(ctx, c, z, z.sofar(), stillServed, func(id core.ChunkID, chunk []byte, _ bool) error {
		if e, _ := names.Parse(chunk); inRange(r, e.Name) {
			z.delete(id)
		}
		return nil
	})
}

// splitIfSwollen asks for a split if the zone is a partition that has outgrown its size. The caller holds the lock.
func (z *Zone) splitIfSwollen() {
	if z.named && z.weight() > z.splitAt {
		z.master.Overfull.Ring()
	}
}

// Swollen returns the partitions that have outgrown a zone.
func (m *Master) Swollen() (zones []*Zone) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	for _, z := range m.zones {
		if z.named && z.unserved == nil && !z.shadowed && z.weight() > z.splitAt {
			zones = append(zones, z)
		}
	}
	return zones
}

// Half returns the slots that are best split off a partition, by their bytes. If one slot has
// nearly all, there are none, and the partition counts as swollen again at twice its size.
func (z *Zone) Half(ctx context.Context) (half core.Range, ok bool, err error) {
	weights, m := make([]int64, core.Slots), z.master
	var total int64
	for runs := z.sofar(); len(runs) > 0; {
		m.mu.RLock()
		runs, err = z.step(runs, func(_ core.ChunkID, chunk []byte, _ bool) error {
			e, _ := names.Parse(chunk)
			weight := int64(len(chunk)) + plan.ChunkOverhead
			weights[core.Slot(e.Name)], total = weights[core.Slot(e.Name)]+weight, total+weight
			return ctx.Err()
		})
		if m.mu.RUnlock(); err != nil {
			return half, false, err
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if half, ok = plan.Half(z.pieces, weights); !ok {
		z.splitAt = max(z.splitAt, 2*total)
	}
	return half, ok, nil
}

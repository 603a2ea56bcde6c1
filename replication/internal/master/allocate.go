package master

import (
	"cmp"
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/plan"
)

// NeedsZone reports a create that the master's zones have no room for. Its value is
// what [Master.Added] returned at that time.
type NeedsZone uint64

func (NeedsZone) Error() string { return "a new zone is needed" }

// allocator picks the zone and the ID of a new chunk: a freed ID if its zone has room,
// else the next one of a zone that this node has created. An ID stays in its zone, so
// a chunk's writes are ordered by one log.
type allocator struct {
	creator core.NodeID
	added   uint64
	// refill has the zones that may have both a freed ID and room.
	refill []*Zone
	// open has those that hand out fresh IDs, in the order in which they do.
	open []*Zone
	// stale says that open must be worked out again.
	stale bool
}

// ledger is a zone's share of the allocator.
type ledger struct {
	// unused is an ID at or below the zone's lowest free one. Free IDs below the zone's top count
	// as freed.
	unused  core.ChunkID
	offered bool // The zone is in refill.

	// The draft is what a create that is being planned would take.
	drafted     uint64 // The round that it is of.
	draftUnused core.ChunkID
	draftBytes  int64
}

// SetCreator says whose IDs the master hands out.
func (m *Master) SetCreator(node core.NodeID) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.creator, m.stale = node, true
}

// Added counts the zones that the master has been given.
func (m *Master) Added() uint64 {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.added
}

func (a *allocator) reopen() { a.stale = true }

// offer notes that a zone may have gained room.
func (a *allocator) offer(z *Zone) {
	if !z.named && !z.offered && z.unused <= z.top {
		z.offered, a.refill = true, append(a.refill, z)
	}
}

// findOpen opens the newest zone that has chunks, and after it the empty ones. So IDs
// ascend unless chunks are deleted.
func (m *Master) findOpen() {
	m.open, m.stale = nil, false
	var newest *Zone
	for _, z := range m.zones {
		switch {
		case z.named || z.ID.Creator() != m.creator || z.Shape.Depth > 0 || z.unserved != nil && !z.awaited:
		case z.chunks.Len() == 0:
			m.open = append(m.open, z)
		case newest == nil || z.ID > newest.ID:
			newest = z
		}
	}
	slices.SortFunc(m.open, func(a, b *Zone) int { return cmp.Compare(a.ID, b.ID) })
	if newest != nil {
		m.open = slices.Insert(m.open, 0, newest)
	}
}

// draft is a create that is being planned: how many zones of refill are left to it, and
// how many of open it has passed.
type draft struct{ refill, open int }

func (m *Master) beginDraft() draft {
	if m.stale {
		m.findOpen()
	}
	return draft{refill: len(m.refill)}
}

// pick returns the ID that a new chunk would get, and touches its zone.
func (m *Master) pick(d *draft, length int) (core.ChunkID, error) {
	for ; d.refill > 0; d.refill-- {
		z := m.refill[d.refill-1]
		if z.unserved != nil {
			continue // It is offered again when it serves.
		}
		if id, ok := m.nextFree(z); ok && id <= z.top {
			if m.take(z, id, length) {
				return id, nil
			}
			if int64(length) > m.config.ZoneSize/64 {
				break // Smaller chunks may still fill it.
			}
		}
	}
	for ; d.open < len(m.open); d.open++ {
		z := m.open[d.open]
		if z.unserved != nil {
			return 0, z.unserved
		}
		if id, ok := m.nextFree(z); ok && m.take(z, id, length) {
			return id, nil
		}
	}
	return 0, NeedsZone(m.added)
}

func (m *Master) nextFree(z *Zone) (core.ChunkID, bool) {
	if z.drafted != m.round {
		z.drafted, z.draftUnused, z.draftBytes = m.round, z.unused, 0
	}
	for _, r := range z.pieces {
		id, ok := max(z.draftUnused, r.First), true
		if id.Local() == 0 {
			id++
		}
		if id <= z.top && id <= r.Last {
			id, ok = z.chunks.NextFree(id)
		}
		if ok && id <= r.Last && id.Local() < core.MaxLocalID {
			return id, true
		}
	}
	return 0, false
}

// take adds a chunk to the draft if its zone has room. An empty one always has.
func (m *Master) take(z *Zone, id core.ChunkID, length int) bool {
	used := z.weight() + z.draftBytes
	cost := int64(length) + plan.ChunkOverhead
	if used > 0 && used+cost > m.config.ZoneSize {
		return false
	}
	z.draftUnused, z.draftBytes = id+1, z.draftBytes+cost
	m.touch(z)
	return true
}

// adopt makes a draft count.
func (m *Master) adopt(d draft) {
	for _, z := range m.refill[d.refill:] {
		z.offered = false
	}
	m.refill, m.open = m.refill[:d.refill], m.open[d.open:]
	for _, z := range m.touched {
		z.unused = z.draftUnused
	}
}

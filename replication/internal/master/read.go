package master

import (
	"fmt"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/stream"
)

// Get calls visit for each chunk, under the read lock.
func (m *Master) Get(ids []core.ChunkID, visit func(value []byte, found bool) error) (stream.Position, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.closed {
		return 0, core.ErrClosed
	}
	if err := m.zones.check(ids); err != nil {
		return 0, err
	}
	var seen stream.Position
	for _, id := range ids {
		seen = max(seen, m.recent[id%recentSlots])
		if err := visit(m.zones.get(id)); err != nil {
			return seen, err
		}
	}
	return seen, nil
}

// Scan appends to ids the lowest count IDs in use from an ID on, and returns the
// one to go on from, or 0. It stops before a damaged zone, and fails in one.
func (m *Master) Scan(ids []core.ChunkID, from core.ChunkID, count int) ([]core.ChunkID, core.ChunkID, stream.Position, error) {
	if count < 1 {
		return ids, 0, 0, fmt.Errorf("cannot scan %d chunks: the count must be at least 1", count)
	}
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.closed {
		return ids, 0, 0, core.ErrClosed
	}
	before := len(ids)
	for _, z := range m.zones.list[max(m.zones.index(from), 0):] {
		if z.damage != nil && from < z.end {
			if len(ids) > before {
				return ids, z.first, m.sent, nil
			}
			return ids, 0, 0, fmt.Errorf("%w; to go on without this zone, scan from cursor %d", z.damage, uint64(z.end))
		}
		for id, ok := z.chunks.Next(from); ok; id, ok = z.chunks.Next(id + 1) {
			if count == 0 {
				return ids, id, m.sent, nil
			}
			ids, count = append(ids, id), count-1
		}
	}
	return ids, 0, m.sent, nil
}

// Len returns the number of chunks.
func (m *Master) Len() int {
	m.mu.RLock()
	defer m.mu.RUnlock()
	total := 0
	for _, z := range m.zones.list {
		total += z.chunks.Len()
	}
	return total
}

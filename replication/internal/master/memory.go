package master

import (
	"fmt"

	"github.com/ramkeep/ramkeep/core"
)

// gauge spares most writes the sum over all zones.
type gauge struct {
	// room is how many bytes may be written before the next look.
	room int64
}

// RAM returns the memory that the chunks take, but for what is freed and waits for compaction.
// That is at most about an eighth more.
func (m *Master) RAM() int64 {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.inUse()
}

func (m *Master) inUse() (total int64) {
	for _, z := range m.zones {
		all, garbage := z.ram()
		total += all - garbage
	}
	return total
}

// spend fails if a write may need memory, and the master is past its limit.
func (m *Master) spend(bytes int64, grows bool) error {
	limit := m.config.MemoryLimit
	if limit == 0 || !grows {
		return nil
	}
	if m.room -= bytes; m.room < 0 {
		used := m.inUse()
		if used > limit {
			m.room = 0
			return fmt.Errorf("%w: the master holds %d bytes, and node.memory_limit is %d; delete some, or add a master and rebalance",
				core.ErrNoMemory, used, limit)
		}
		m.room = (limit-used)/16 - bytes // A tiny chunk takes several times its bytes.
	}
	return nil
}

package master

import (
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/quorum"
)

// Survey describes a master at one instant.
type Survey struct {
	// Zones is in no order.
	Zones []Usage
	// RAM is what counts towards the memory limit.
	RAM int64
	// OutOfMemory says that the master refuses writes because it has reached that limit.
	OutOfMemory bool
}

// Usage says what a zone holds, and what it waits for.
type Usage struct {
	Zone   core.ZoneID `json:"zone"`
	Chunks int         `json:"chunks"`
	Bytes  int64       `json:"bytes"`
	RAM    int64       `json:"ram"`
	// Troubled has the backups that are in sync by the record, but slow or out of reach.
	Troubled []core.NodeID `json:"troubled,omitempty"`
	// Recovering says that it is about to be served, and Recovered how much of it is loaded.
	Recovering bool    `json:"recovering,omitempty"`
	Recovered  float64 `json:"recovered,omitempty"`
	// Problem says why the zone is not served, if it is not.
	Problem string `json:"problem,omitempty"`

	// Backlog is for the node's own watchdog, and is not sent to other nodes.
	Backlog quorum.Backlog `json:"-"`
}

// Survey takes time in proportion to the zones, and waits for the master's lock.
func (m *Master) Survey() Survey {
	m.mu.RLock()
	defer m.mu.RUnlock()
	survey := Survey{Zones: make([]Usage, 0, len(m.zones)), RAM: m.inUse()}
	survey.OutOfMemory = m.config.MemoryLimit > 0 && survey.RAM > m.config.MemoryLimit
	for _, z := range m.zones {
		u := Usage{
			Zone: z.ID, Chunks: z.chunks.Len(), Bytes: z.chunks.Bytes(),
			Troubled: z.Group.Troubled(), Backlog: z.Group.Backlog(z.latest),
		}
		u.RAM, _ = z.ram()
		if z.unserved != nil {
			u.Problem, u.Recovering, u.Recovered = z.unserved.Error(), z.awaited, float64(z.progress.Load())/1000
		}
		survey.Zones = append(survey.Zones, u)
	}
	return survey
}

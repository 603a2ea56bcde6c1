package master

import (
	"maps"
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
)

const (
	// runSize is how many neighbouring IDs share a sequence number, which makes that
	// half a byte for each chunk.
	runSize     = 16
	pageRuns    = 256
	pageSize    = runSize * pageRuns
	recentSlots = 64
)

// changes knows which batch of this term last changed a chunk, or errs on the late
// side. That tells a read what to wait for, and a backup that was away what it has
// missed, however long that was. So nothing is queued for such a backup.
type changes struct {
	pages map[core.ChunkID]*[pageRuns]uint64 // By their first ID.
	// recent has a number for each remainder of an ID. It tells neighbours apart.
	recent [recentSlots]uint64

	cached      *[pageRuns]uint64
	cachedFirst core.ChunkID
}

func (c *changes) note(id core.ChunkID, sequence uint64) {
	if first := id &^ (pageSize - 1); c.cached == nil || first != c.cachedFirst {
		if c.pages == nil {
			c.pages = map[core.ChunkID]*[pageRuns]uint64{}
		}
		if c.cached, c.cachedFirst = c.pages[first], first; c.cached == nil {
			c.cached = new([pageRuns]uint64)
			c.pages[first] = c.cached
		}
	}
	c.cached[id%pageSize/runSize], c.recent[id%recentSlots] = sequence, sequence
}

func (c *changes) last(id core.ChunkID) uint64 {
	if page := c.pages[id&^(pageSize-1)]; page != nil {
		return min(page[id%pageSize/runSize], c.recent[id%recentSlots])
	}
	return 0
}

// since returns, in order, runs that cover all chunks changed after a batch.
func (c *changes) since(sequence uint64) []replica.Run {
	var runs []replica.Run
	for _, first := range slices.Sorted(maps.Keys(c.pages)) {
		for i, changed := range c.pages[first] {
			from := first + core.ChunkID(i*runSize)
			switch n := len(runs); {
			case changed <= sequence:
			case n > 0 && runs[n-1].Last+1 == from:
				runs[n-1].Last += runSize
			default:
				runs = append(runs, replica.Run{Range: core.Range{First: from, Last: from + runSize - 1}, Sweep: true})
			}
		}
	}
	return runs
}

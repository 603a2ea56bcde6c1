package names

import (
	"math"

	"github.com/ramkeep/ramkeep/core"
)

const (
	// runSize is how many neighbouring chunks share an entry.
	runSize = 64
	// Never is later than any deadline.
	Never = math.MaxInt64
)

// Deadlines knows, for each run of IDs, a time before which none of its chunks expires. That
// costs nothing without deadlines, and an eighth of a byte for each chunk with. The zero value
// has none.
type Deadlines struct {
	soonest []int64 // 0 for none.
	// Count is the number of chunks with a deadline.
	Count int
}

// Note takes the deadline of a chunk that was written.
func (d *Deadlines) Note(id core.ChunkID, deadline int64) {
	run := int(id / runSize)
	if run >= len(d.soonest) {
		d.soonest = append(d.soonest, make([]int64, run+1-len(d.soonest))...)
	}
	if old := d.soonest[run]; old == 0 || deadline < old {
		d.soonest[run] = deadline
	}
}

// TakeDue returns the first run from an ID on in which a chunk may have expired, and forgets
// its deadlines: the caller notes those that remain.
func (d *Deadlines) TakeDue(from core.ChunkID, now int64) (core.Range, bool) {
	for run := int(from / runSize); run < len(d.soonest); run++ {
		if soonest := d.soonest[run]; soonest != 0 && soonest <= now {
			d.soonest[run] = 0
			return core.Range{First: core.ChunkID(run * runSize), Last: core.ChunkID(run*runSize + runSize - 1)}, true
		}
	}
	return core.Range{}, false
}

// Next returns a time before which no chunk expires.
func (d *Deadlines) Next() int64 {
	if d.Count == 0 {
		d.soonest = nil
	}
	next := int64(Never)
	for _, soonest := range d.soonest {
		if soonest != 0 {
			next = min(next, soonest)
		}
	}
	return next
}

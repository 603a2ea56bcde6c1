package master

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication/internal/quorum"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// ErrReleased reports a zone that the master no longer has.
var ErrReleased = errors.New("it has gone to another master, or this one is stopping")

// Zone is a zone on its owner, during one term.
type Zone struct {
	ID    core.ZoneID
	Term  uint64
	Shape replica.Shape
	Group *quorum.Group

	master *Master
	// progress is that of its recovery, in thousandths.
	progress atomic.Int32

	// Master.mu guards the rest.
	*Content
	pieces []core.Range
	// unserved is nil while the zone is served, and otherwise wraps ErrNotServed.
	unserved error
	// awaited says that the zone is about to be served, for all one knows.
	awaited  bool
	released bool
	touched  uint64 // The last round that did.
	ledger

	// batch has the changes that are not yet with the group, or is nil. It will get
	// the number that follows shipped. latest is the number of the last change.
	batch           *chunklog.Batch
	shipped, latest uint64
	changes         changes

	// Of a partition: removed has, for each remainder of a name's hash, the number of the last
	// batch that has deleted such a name.
	removed *[removedSlots]uint64
	// shadowed says that it may still have names whose slots were split off.
	shadowed bool
	// splitAt is the weight from which it is swollen.
	splitAt int64
}

// Add returns a new zone, which is not served before [Zone.Serve].
func (m *Master) Add(id core.ZoneID, term uint64, shape replica.Shape) *Zone {
	z := &Zone{ID: id, Term: term, Shape: shape, Group: quorum.New(id, m.config.MinReplicas), master: m, Content: NewContent(shape), shipped: 1}
	if z.named {
		z.removed, z.splitAt = new([removedSlots]uint64), m.config.ZoneSize
	}
	z.unserved, z.awaited = z.reason(errors.New("it is being recovered")), true
	m.mu.Lock()
	defer m.mu.Unlock()
	m.zones[id] = z
	m.added++
	return z
}

func (z *Zone) reason(cause error) error {
	return fmt.Errorf("zone %v is %w: %w", z.ID, wire.ErrNotServed, cause)
}

// edit changes a zone under the lock, unless it was released.
func (z *Zone) edit(change func(m *Master)) {
	m := z.master
	m.mu.Lock()
	defer m.unlock()
	if !z.released {
		change(m)
		m.reopen()
		m.changed.Fire()
	}
}

// SetPieces says which IDs the zone has. No other zone of the master may have them.
func (z *Zone) SetPieces(pieces []core.Range) {
	z.edit(func(m *Master) {
		m.setPieces(z, pieces)
		z.wakeReaper()
	})
}

func (m *Master) setPieces(z *Zone, pieces []core.Range) {
	if slices.Equal(z.pieces, pieces) {
		return
	}
	defer func() { z.pieces = pieces }()
	if z.named {
		m.setSlots(z, pieces)
		return
	}
	m.table = slices.DeleteFunc(m.table, func(p piece) bool { return p.zone == z })
	for _, r := range pieces {
		m.table = slices.Insert(m.table, m.index(r.First), piece{r, z})
	}
}

// SetProgress says how much of the zone is recovered, from 0 to 1.
func (z *Zone) SetProgress(share float64) { z.progress.Store(int32(1000 * share)) }

// Install hands over what was recovered. Backups can be filled from then on.
func (z *Zone) Install(content *Content) {
	z.edit(func(*Master) {
		z.Content, content = content, z.Content
		z.unused = z.ids.First
		for _, id := range z.twins {
			z.delete(id)
		}
	})
	content.Close()
}

// Serve lets calls use the zone.
func (z *Zone) Serve() {
	z.edit(func(m *Master) {
		z.unserved, z.awaited = nil, false
		m.offer(z)
		z.wakeReaper()
		z.splitIfSwollen()
	})
}

// Pause stops all use of the zone for a moment. Once it has returned, no call is under way.
func (z *Zone) Pause(reason string) {
	z.edit(func(*Master) { z.unserved, z.awaited = z.reason(errors.New(reason)), true })
}

// Fail says why the zone could not be recovered so far.
func (z *Zone) Fail(cause error) {
	z.edit(func(*Master) { z.unserved, z.awaited = z.reason(cause), false })
}

// Served reports whether calls may use the zone.
func (z *Zone) Served() bool {
	z.master.mu.RLock()
	defer z.master.mu.RUnlock()
	return z.unserved == nil
}

// Release ends the term: no call uses the zone once it has returned. The caller
// closes the content that it returns, which may take a while.
func (z *Zone) Release() *Content {
	content := NewContent(z.Shape)
	z.edit(func(m *Master) {
		m.setPieces(z, nil)
		if m.zones[z.ID] == z {
			delete(m.zones, z.ID)
		}
		m.remember(z)
		m.refill = slices.DeleteFunc(m.refill, func(other *Zone) bool { return other == z })
		z.Content, content = content, z.Content
		z.released, z.unserved, z.batch, z.changes = true, z.reason(ErrReleased), nil, changes{}
		z.Group.Close(ErrReleased)
	})
	return content
}

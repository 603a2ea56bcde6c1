package zone

import (
	"cmp"
	"errors"
	"sync"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

// maxDamageNotes bounds what is remembered, and logged, of one zone's damage.
const maxDamageNotes = 64

// health is what is known to be wrong with a zone. Any goroutine may use it.
type health struct {
	mu sync.Mutex
	// trouble is the error of the last reorganization.
	trouble error
	damage  []*core.DamageError
}

// Trouble returns the error of the zone's last reorganization, if it failed.
func (z *Zone) Trouble() error {
	z.health.mu.Lock()
	defer z.health.mu.Unlock()
	return z.health.trouble
}

// SetTrouble sets what Trouble returns.
func (z *Zone) SetTrouble(err error) {
	z.health.mu.Lock()
	defer z.health.mu.Unlock()
	z.health.trouble = err
}

// Err returns the first damage that was noted, or else Trouble.
func (z *Zone) Err() error {
	z.health.mu.Lock()
	defer z.health.mu.Unlock()
	var first error
	if len(z.health.damage) > 0 {
		first = z.health.damage[0]
	}
	return cmp.Or(first, z.health.trouble)
}

// NoteDamage remembers and logs an error, if it is damage that was not known. It
// reports whether it did.
func (z *Zone) NoteDamage(err error) bool {
	damage, ok := errors.AsType[*core.DamageError](err)
	if !ok || !z.health.add(damage) {
		return false
	}
	// The logger may block, so it is called without the lock that Err takes.
	z.env.Logger.Error("found damage", "zone", z.ID.String(), "error", damage)
	return true
}

// add remembers damage, unless it is known or too much is. It reports whether it did.
func (h *health) add(damage *core.DamageError) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, known := range h.damage {
		if known.Log == damage.Log && known.Offset == damage.Offset {
			return false
		}
	}
	if len(h.damage) == maxDamageNotes {
		return false
	}
	h.damage = append(h.damage, damage)
	return true
}

// Damaged reports whether a segment is known to hold wrong bytes. Reorganization
// leaves such a segment as it is, for a salvage.
func (z *Zone) Damaged(segment *format.Segment) bool {
	z.health.mu.Lock()
	defer z.health.mu.Unlock()
	for _, known := range z.health.damage {
		if known.Err == nil && known.Offset/z.env.SegmentSize == int64(segment.Slot) && known.Log == format.SecondaryName(z.ID) {
			return true
		}
	}
	return false
}

package chunklog

import (
	"context"
	"runtime"
	"slices"
	"sync"

	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/stall"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/zone"
)

// recoveries bounds the number of recoveries under way, and so the memory for them.
type recoveries struct {
	disk  *disk.Disk
	turns chan struct{} // Holds one element for each recovery under way.

	mu sync.Mutex
	// reading has the zone of each recovery that no longer waits for its flush.
	reading []*zone.Zone
}

func newRecoveries(d *disk.Disk) *recoveries {
	return &recoveries{disk: d, turns: make(chan struct{}, runtime.GOMAXPROCS(0)+1)}
}

func (r *recoveries) limit() int { return cap(r.turns) }

func (r *recoveries) underWay() bool { return len(r.turns) > 0 }

// await waits for a turn to recover a zone. If it succeeds, end must follow.
func (r *recoveries) await(ctx context.Context, z *zone.Zone) error {
	defer r.disk.Watch.BeginWait("other recoveries to make way for zone "+z.ID.String(), r.helpedBy).End()
	select {
	case r.turns <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-z.Life().Done():
		return context.Cause(z.Life())
	case <-r.disk.Failed():
		return r.disk.Err()
	}
}

func (r *recoveries) end() { <-r.turns }

// beginReading notes that a recovery reads its zone, until the result is called.
func (r *recoveries) beginReading(z *zone.Zone) (end func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.reading = append(r.reading, z)
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		i := slices.Index(r.reading, z)
		r.reading = slices.Delete(r.reading, i, i+1)
	}
}

// helpedBy reports whether a call of the device may bring a recovery closer to its end.
func (r *recoveries) helpedBy(call stall.Call) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	serves := func(z *zone.Zone) bool { return z.Serves(call) }
	return len(r.reading) < r.limit() || slices.ContainsFunc(r.reading, serves)
}

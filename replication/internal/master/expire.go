package master

import (
	"context"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/names"
)

// An expired name is missing at once. To free its room, the reaper rests between two rounds for
// restPerWork times what the last took, within these bounds.
const (
	restPerWork = 9
	leastRest   = 50 * time.Millisecond
	longestRest = 10 * time.Second
	// runsPerStep is how many runs of IDs it looks at under the lock.
	runsPerStep = 16
)

// Reap deletes names that have expired, until the context ends.
func (m *Master) Reap(ctx context.Context) {
	for {
		began := time.Now()
		m.reapRound(ctx)
		if event.Sleep(ctx, min(max(restPerWork*time.Since(began), leastRest), longestRest), nil) != nil {
			return
		}
		for wait := m.untilExpiry(); wait > 0; wait = m.untilExpiry() {
			if event.Sleep(ctx, wait, m.expiring) != nil {
				return
			}
		}
	}
}

// wakeReaper asks for a round if the zone has deadlines. The caller holds the lock.
func (z *Zone) wakeReaper() {
	if z.deadlines.Count > 0 {
		z.master.nextExpiry = 0
		z.master.expiring.Ring()
	}
}

// untilExpiry returns at most a minute, since the clock may be set meanwhile.
func (m *Master) untilExpiry() time.Duration {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return time.Duration(min(m.nextExpiry-time.Now().UnixMilli(), time.Minute.Milliseconds())+1) * time.Millisecond
}

func (m *Master) reapRound(ctx context.Context) {
	var zones []*Zone
	m.mu.Lock()
	m.nextExpiry = names.Never
	for _, z := range m.zones {
		if z.named && z.unserved == nil && len(z.pieces) > 0 {
			zones = append(zones, z) // The others call wakeReaper when they are ready.
		}
	}
	m.mu.Unlock()
	for _, z := range zones {
		z.reap(ctx)
		m.mu.Lock()
		m.nextExpiry = min(m.nextExpiry, z.deadlines.Next())
		m.mu.Unlock()
	}
}

// reap leaves to the next round what it cannot delete now.
func (z *Zone) reap(ctx context.Context) {
	m := z.master
	for from, more := core.ChunkID(0), true; more && ctx.Err() == nil; {
		c := Caller{Patience: leastRest}
		brief, cancel := context.WithTimeout(ctx, leastRest) // A slow backup must not hold up the other partitions.
		err := m.beginWrite(brief, &c, 0, func() error {
			if z.deadlines.Count > 0 {
				m.touch(z)
			}
			return z.unserved
		})
		if cancel(); err != nil {
			return
		}
		var clock clock
		for i := 0; i < runsPerStep && more; i++ {
			var run core.Range
			if run, more = z.deadlines.TakeDue(from, clock.now()-1); more {
				z.reapRun(run, &clock)
				from = run.Last + 1
			}
		}
		m.endWrite(&c)
	}
}

func (z *Zone) reapRun(run core.Range, clock *clock) {
	for id := range z.within(run) {
		if deadline := z.entry(id).Deadline; clock.passed(deadline) {
			z.delete(id)
		} else if deadline != 0 {
			z.deadlines.Note(id, deadline)
		}
	}
}

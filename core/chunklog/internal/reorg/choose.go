package reorg

import (
	"fmt"
	"slices"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

// candidate is a segment and its estimated dead bytes.
type candidate struct {
	format.Segment
	dead int64
}

// stepSize is how many segments a step may take. A full device has room for the
// survivors of one.
func (p *pass) stepSize() int {
	if p.Env.Disk.Full() {
		return 1
	}
	return int(max(p.Env.Budget/stepsPerBudget/p.Env.SegmentSize, 1))
}

// choose asks the selector for the victims of a step that should free want bytes.
// It takes the writer's open segments only when nothing else is left.
func (p *pass) choose(want int64) ([]format.Segment, error) {
	var victims []format.Segment
	for _, open := range []bool{false, true} {
		candidates := slices.DeleteFunc(slices.Clone(p.segments), func(c candidate) bool {
			return c.Open != open || p.zone.Damaged(&c.Segment) || c.Number >= p.firstNew || p.trigger.spares(c.Used, c.dead)
		})
		stats := make([]core.SegmentStats, len(candidates))
		for i := range candidates {
			stats[i] = candidates[i].stats(p.Env.SegmentSize)
		}
		for len(candidates) > 0 && len(victims) < p.stepSize() && want > 0 {
			i := p.selectOne(stats)
			if i < 0 || i >= len(candidates) {
				return nil, fmt.Errorf("the selector picked index %d of %d candidates", i, len(candidates))
			}
			if c := &candidates[i]; p.zone.Log.Seal(&c.Segment) {
				victims, want = append(victims, c.Segment), want-c.dead
			}
			candidates, stats = slices.Delete(candidates, i, i+1), slices.Delete(stats, i, i+1)
		}
		if len(victims) > 0 {
			break
		}
	}
	return victims, nil
}

func (c *candidate) stats(capacity int64) core.SegmentStats {
	stats := core.SegmentStats{Capacity: capacity, Used: c.Used, Dead: c.dead, Created: time.Unix(0, c.Created), Reorganized: c.Survivors}
	for _, band := range c.Ages.Bands() {
		stats.Ages = append(stats.Ages, core.AgeBand{Bytes: band.Bytes, Written: time.Unix(0, band.Written)})
	}
	return stats
}

func (s *Scheduler) selectOne(candidates []core.SegmentStats) int {
	if s.Selector == nil {
		return deadest(candidates)
	}
	s.selecting.Lock()
	defer s.selecting.Unlock()
	defer s.Env.Disk.Watch.BeginUnaided("the segment selector").End()
	return s.Selector.Select(s.Env.Now(), candidates)
}

// deadest picks the segment with the largest share of dead bytes.
func deadest(candidates []core.SegmentStats) int {
	best := 0
	for i, c := range candidates {
		if c.Dead*candidates[best].Used > candidates[best].Dead*c.Used {
			best = i
		}
	}
	return best
}

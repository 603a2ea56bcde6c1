package reorg

import (
	"cmp"
	"context"
	"slices"

	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/secondary"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/versions"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/zone"
)

// stepsPerBudget sets the size of a step, and so the working room that it needs.
const stepsPerBudget = 16

// workspace is the memory of a pass, which a worker keeps while it is busy.
type workspace struct {
	state  versions.State
	memory secondary.Memory
}

func (w *workspace) free() {
	w.state.Latest.Free()
	w.state = versions.State{}
	w.memory.Free()
}

// pass reorganizes one zone, in steps. Each step rewrites a few segments and ends
// in a checkpoint, which also tells the next step what has died since.
type pass struct {
	*Scheduler
	*workspace
	job

	// firstNew is the number of the first segment made during the pass. Those are
	// left alone, so the pass ends whatever the selector does.
	firstNew  uint64
	segments  []candidate // As of the last checkpoint.
	suspected int64       // Likewise.
	freed     int64
}

func (p *pass) run(ctx context.Context) error {
	log := p.zone.Log
	p.state.Reset()
	p.state.Latest.AllowMapping()
	if err := p.refresh(ctx); err != nil {
		return err
	}
	p.firstNew = p.state.NextSegment
	used, dead := p.totals()
	log.SetLive(used - dead)

	goal := p.goal(p.trigger, log.Demand(), used, dead, log.Budget())
	exhausted := false
	for p.freed < goal && !exhausted {
		victims, err := p.choose(goal - p.freed)
		if exhausted = len(victims) == 0; err == nil && !exhausted {
			err = p.step(ctx, victims)
		}
		if err != nil {
			return err
		}
	}
	_, dead = p.totals()
	if exhausted {
		// What could not be freed is as good as live.
		log.SetLive(used - p.freed)
		dead = 0
	}
	if p.trigger.returnsSpace() && (goal > 0 || p.trigger == deviceFull || p.sparse(p.zone)) {
		if err := p.shrink(ctx); err != nil {
			return err
		}
	}
	log.Suspect(dead - p.suspected)
	return p.compact(ctx)
}

// refresh has a checkpoint written, and learns from it what is dead.
func (p *pass) refresh(ctx context.Context) error {
	if err := p.Checkpoint(ctx, p.zone); err != nil {
		return err
	}
	p.zone.Log.Release()
	p.suspected = p.zone.Log.Suspected()
	if err := p.zone.Versions.Load(&p.state); err != nil {
		return err
	}
	live := func(s format.Sample) bool { return p.state.Live(s.ID, s.Version) }
	p.segments = p.segments[:0]
	for _, s := range p.state.Segments {
		p.segments = append(p.segments, candidate{Segment: s, dead: secondary.EstimateDead(&s, p.state.SamplesOf[s.Number], live)})
	}
	return nil
}

func (p *pass) totals() (used, dead int64) {
	for _, c := range p.segments {
		used, dead = used+c.Used, dead+c.dead
	}
	return used, dead
}

func (p *pass) step(ctx context.Context, victims []format.Segment) error {
	// In their old order, survivors stay close to their neighbours.
	slices.SortFunc(victims, func(a, b format.Segment) int { return cmp.Compare(a.Number, b.Number) })
	written, err := p.zone.Log.Rewrite(ctx, &p.memory, victims, p.state.KeepLive)
	p.rewritten.Add(written)
	if p.zone.NoteDamage(err) && slices.ContainsFunc(victims, func(s format.Segment) bool { return p.zone.Damaged(&s) }) {
		return nil // The pass goes on without that segment.
	} else if err != nil {
		return err
	}
	p.freed -= written
	for _, victim := range victims {
		p.freed += victim.Used
	}
	// The victims' slots must not stay held, even if a recovery is waiting.
	return p.refresh(context.WithoutCancel(ctx))
}

// shrink moves the last segments into the free slots before them, and returns
// the end of the log to the device.
func (p *pass) shrink(ctx context.Context) error {
	for range len(p.segments) {
		if err := p.truncate(ctx); err != nil {
			return err
		}
		var victims []format.Segment
		for _, c := range slices.Backward(p.segments) {
			if c.Slot < len(p.segments) || len(victims) == p.stepSize() || p.zone.Damaged(&c.Segment) || !p.zone.Log.Seal(&c.Segment) {
				break
			}
			victims = append(victims, c.Segment)
		}
		if len(victims) == 0 {
			break
		}
		if err := p.step(ctx, victims); err != nil {
			return err
		}
	}
	if err := p.truncate(ctx); err != nil {
		return err
	}
	p.Env.Disk.RefillReserve()
	return nil
}

// truncate waits for a batch that is under way, whose space it would take back.
func (p *pass) truncate(ctx context.Context) error {
	if err := p.zone.Enter(ctx); err != nil {
		return err
	}
	defer p.zone.Leave()
	return p.zone.Log.Shrink()
}

// compact compacts the version log if it has grown, or if the zone has shrunk.
func (p *pass) compact(ctx context.Context) error {
	shrunk := p.trigger.returnsSpace() && p.freed > 0
	if !shrunk && !p.zone.Versions.Bloated() {
		return nil
	}
	if shrunk {
		// Recording that nothing is suspected spares the next start a pass.
		p.zone.Log.Touch()
		if err := p.Checkpoint(ctx, p.zone); err != nil {
			return err
		}
	}
	return p.zone.Versions.Compact(&p.state)
}

// job is a zone to reorganize, and why.
type job struct {
	zone    *zone.Zone
	trigger trigger
}

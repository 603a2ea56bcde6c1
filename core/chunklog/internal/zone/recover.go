package zone

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/secondary"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/stall"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/versions"
)

// Recover calls visit once for each chunk, as of the zone's last durable
// checkpoint. Any goroutine may call it, while writes go on. Damage that has cost
// no chunk is only noted.
func (z *Zone) Recover(ctx context.Context, visit versions.Visitor) error {
	defer z.endRecovery()
	if err := z.beginRecovery(ctx); err != nil {
		return Wrap(z.ID, err)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(z.life, func() { cancel(context.Cause(z.life)) })()

	view := &View{zone: z}
	view.Latest.AllowMapping()
	defer view.Latest.Free()
	err := view.load()
	if err != nil {
		z.NoteDamage(err)
		return Wrap(z.ID, err)
	}
	var first error
	collector := versions.NewCollector(&view.Latest, visit)
	watched := z.env.Disk.Watch.BeginVisit(stall.Call{Log: format.SecondaryName(z.ID), ReadsEntries: true})
	defer watched.End()
	take := func(entries []format.Entry) error {
		defer watched.Step()
		return collector.TakeAll(entries)
	}
	err = view.Read(ctx, secondary.Visitor{Entries: take, Damage: func(err error) {
		first = cmp.Or(first, err)
		z.NoteDamage(err)
	}})
	if missing := view.Latest.Live(); err == nil && missing > 0 {
		if first == nil {
			first = z.Log.Damage(z.Log.Reserved(), "the log ends, and entries are missing")
			z.NoteDamage(first)
		}
		err = fmt.Errorf("%d chunks are lost: %w", missing, first)
	}
	return Wrap(z.ID, err)
}

// View is all of a zone at one moment.
type View struct {
	versions.State
	zone   *Zone
	slices [][]byte
}

// View returns the zone as of its last durable checkpoint, or, before Repair, as
// it was found. Its segments must not be reorganized while it is read.
func (z *Zone) View() (*View, error) {
	v := &View{zone: z}
	if err := v.load(); err != nil {
		return nil, err
	}
	return v, nil
}

func (v *View) load() error {
	z := v.zone
	if err := z.Versions.Load(&v.State); err != nil {
		return err
	}
	if z.tail != nil {
		v.Segments, v.slices = z.Log.Table(), z.tail.slices
		for run := range z.epoch.buffer.Runs {
			v.Latest.SetRun(run)
		}
	}
	// Oldest first gives mostly ascending IDs, and few unfinished chains.
	slices.SortFunc(v.Segments, func(a, b format.Segment) int { return cmp.Compare(a.Number, b.Number) })
	return nil
}

// Read goes through all entries. Those that only the primary log has come last,
// as a frame of no segment.
func (v *View) Read(ctx context.Context, visitor secondary.Visitor) error {
	var memory secondary.Memory
	defer memory.Free()
	if err := v.zone.Log.Read(ctx, &memory, v.Segments, visitor); err != nil {
		return err
	}
	if len(v.slices) > 0 && visitor.Frame != nil {
		visitor.Frame(nil, 0)
	}
	for _, entries := range v.slices {
		if err := format.EachEntry(v.zone.ID, entries, func(e *format.Entry) error { return visitor.Take([]format.Entry{*e}) }); err != nil {
			return err
		}
	}
	return nil
}

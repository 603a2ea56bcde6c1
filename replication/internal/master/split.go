package master

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/memstore"
	"github.com/ramkeep/ramkeep/replication/internal/names"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
)

// placeOf returns where a chunk of the zone stands in the lookup tree.
func (z *Zone) placeOf(id core.ChunkID, value []byte) core.ChunkID {
	if !z.Shape.Named() {
		return id
	}
	e, _ := names.Parse(value)
	return names.Place(core.Slot(e.Name))
}

// CopyTo makes another zone of the master equal to this one in runs, as far as its range goes.
func (z *Zone) CopyTo(ctx context.Context, c *Caller, other *Zone, runs []replica.Run) error {
	r := other.Shape.IDs()
	runs = slices.DeleteFunc(runs, func(run replica.Run) bool { return run.Last < r.First || run.First > r.Last })
	for i, run := range runs {
		runs[i].Range = core.Range{First: max(run.First, r.First), Last: min(run.Last, r.Last)}
	}
	return z.rewrite(ctx, c, other, runs, ctx.Err, func(id core.ChunkID, value []byte, found bool) error {
		wanted := found && other.Shape.Range.Contains(z.placeOf(id, value))
		block := z.chunks.Block(id) // The zones share it.
		if wanted && other.has(id, value, block) {
			return nil // Changes are tracked by runs of IDs, so most have not changed.
		}
		if z.named || !wanted { // An ID may have gone to another name.
			other.delete(id)
		}
		switch {
		case !wanted:
			return nil
		case z.named:
			e, _ := names.Parse(value)
			return other.addNamed(id, names.Hash(e.Name), value, block)
		default:
			return other.store(id, value, block)
		}
	})
}

// has reports whether a chunk has a value. A large one is not read: it counts only if it is the same block.
func (z *Zone) has(id core.ChunkID, value []byte, block *memstore.Block) bool {
	if block != nil {
		return z.chunks.Block(id) == block
	}
	old, found := z.chunks.Get(id)
	return found && bytes.Equal(old, value)
}

// Purge deletes the chunks that have gone to other zones.
func (z *Zone) Purge(ctx context.Context, c *Caller) error {
	m := z.master
	m.mu.RLock()
	pieces, runs := z.pieces, z.foreign()
	m.mu.RUnlock()
	if len(runs) == 0 {
		return nil
	}
	gone := func(id core.ChunkID, value []byte) bool {
		place := z.placeOf(id, value)
		return !slices.ContainsFunc(pieces, func(p core.Range) bool { return p.Contains(place) })
	}
	// After a restart there is mostly nothing to delete, and finding that out needs no backups.
	runs, err := z.skipTo(ctx, runs, gone)
	if err == nil {
		err = z.rewrite(ctx, c, z, runs, ctx.Err, func(id core.ChunkID, value []byte, _ bool) error {
			if gone(id, value) {
				z.delete(id)
			}
			return nil
		})
	}
	if err == nil {
		z.edit(func(*Master) {
			z.shadowed = z.shadowed && !slices.Equal(z.pieces, pieces)
			z.index.Fit()
		})
		m.Overfull.Ring()
	}
	return err
}

// skipTo returns runs without the steps before the first that has a wanted chunk.
func (z *Zone) skipTo(ctx context.Context, runs []replica.Run, wanted func(core.ChunkID, []byte) bool) ([]replica.Run, error) {
	for found := false; len(runs) > 0; {
		z.master.mu.RLock()
		rest, err := z.step(slices.Clone(runs), func(id core.ChunkID, value []byte, _ bool) error {
			found = found || wanted(id, value)
			return nil
		})
		if z.master.mu.RUnlock(); found || err != nil || ctx.Err() != nil {
			return runs, cmp.Or(err, ctx.Err())
		}
		runs = rest
	}
	return nil, nil
}

// foreign returns runs that have all chunks which have gone to other zones.
func (z *Zone) foreign() (runs []replica.Run) {
	if z.named || len(z.pieces) == 0 {
		if z.shadowed {
			runs = append(runs, replica.Run{Range: core.Range{First: z.ids.First, Last: max(z.top, z.ids.First)}})
		}
		return runs
	}
	add := func(first, last core.ChunkID) {
		if id, ok := z.chunks.Next(first); ok && id <= last {
			runs = append(runs, replica.Run{Range: core.Range{First: first, Last: last}})
		}
	}
	from := z.ids.First
	for _, piece := range z.pieces {
		add(from, piece.First-1)
		from = piece.Last + 1
	}
	if z.pieces[len(z.pieces)-1].Last < z.ids.Last {
		add(from, z.ids.Last)
	}
	return runs
}

// rewrite steps through runs with a function that changes target, as long as allowed succeeds.
func (z *Zone) rewrite(ctx context.Context, c *Caller, target *Zone, runs []replica.Run, allowed func() error, change func(core.ChunkID, []byte, bool) error) error {
	m := z.master
	var room int64
	if target != z {
		room = stepBytes
	}
	for len(runs) > 0 {
		c.Refresh()
		err := m.beginWrite(ctx, c, room, func() error {
			if m.touch(target); target.released {
				return ErrReleased
			}
			return allowed()
		})
		if err != nil {
			return err
		}
		runs, err = z.step(runs, change)
		if m.endWrite(c); err != nil {
			return err
		}
	}
	return nil
}

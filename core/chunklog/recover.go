package chunklog

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/ramkeep/ramkeep/core"
)

// Recover calls visit once for each chunk of a zone that is not deleted, with
// its latest value, in no particular order. The value is valid only during the
// call. visit must not change, recover or close anything in the log, and its
// error ends the recovery.
//
// The result is the zone at one moment, after all batches appended before the
// call. Appends may go on meanwhile, but the zone's reorganization stops. If
// Recover fails, as with a [*core.DamageError], the chunks that it visited are not
// all there are. Damage that has hit only dead entries shows in [Zone.Err] alone.
func (l *Log) Recover(ctx context.Context, zone core.ZoneID, visit func(Chunk) error) error {
	z, err := l.catalog.Find(zone)
	if err != nil {
		return zoneError("recover", zone, err)
	}
	if err := l.recoveries.await(ctx, z); err != nil {
		return zoneError("recover", zone, err)
	}
	defer l.reorg.Wake()
	defer l.recoveries.end()
	if err := l.flusher.Checkpoint(ctx, z); err != nil {
		return zoneError("recover", zone, err)
	}
	defer l.recoveries.beginReading(z)()
	return z.Recover(ctx, func(id core.ChunkID, flags uint8, value []byte) error {
		return visit(Chunk{ID: id, Flags: flags, Value: value})
	})
}

// RecoverAll recovers all zones in parallel, and stops at the first error. It
// calls visitor for one zone after another. Each function that this returns is
// used as in [Log.Recover], concurrently with those of other zones; nil skips
// the zone.
func (l *Log) RecoverAll(ctx context.Context, visitor func(Zone) func(Chunk) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(l.recoveries.limit())
	for _, zone := range l.Zones() {
		if visit := visitor(zone); visit != nil {
			group.Go(func() error { return l.Recover(ctx, zone.ID, visit) })
		}
	}
	return group.Wait()
}

package offline

import (
	"cmp"
	"context"
	"slices"

	"github.com/ramkeep/ramkeep/app/internal/transfer"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/core/memstore"
	nodeinspect "github.com/ramkeep/ramkeep/replication/inspect"
)

// splitOffPartitions returns them in the order of their slots. Those without labels come first,
// from the oldest on, so that an import keeps the newer of two twins.
func splitOffPartitions(spans []span) (rest []span, partitions []core.ZoneID) {
	slices.SortStableFunc(spans, func(a, b span) int { return cmp.Compare(a.First, b.First) })
	for ; len(spans) > 0 && spans[0].Last.Creator() == 0; spans = spans[1:] {
		partitions = append(partitions, spans[0].zone)
	}
	return spans, partitions
}

// exportPartition holds it in RAM, for the reasons that exportFamily has.
func (s *Store) exportPartition(ctx context.Context, out *transfer.Writer, zone core.ZoneID, report *Report, salvage bool) error {
	chunks := memstore.New()
	defer chunks.Close()
	found, err := s.read(ctx, zone, func(c chunklog.Chunk) error {
		if !out.HoldsNames() {
			return nil
		}
		return chunks.Put(c.ID, c.Value)
	})
	if err != nil {
		return err
	}
	if !out.HoldsNames() {
		report.omitted, found.Names, found.Bytes = report.omitted+found.Names, 0, 0
	}
	if err := report.admit(&found, salvage); err != nil {
		return err
	}
	out.SetDoubtful(found.Doubtful)
	for id, more := chunks.Next(0); more && ctx.Err() == nil; id, more = chunks.Next(id + 1) {
		chunk, _ := chunks.Get(id)
		e, _ := nodeinspect.ParseNamed(chunk) // read has checked it.
		if err := out.WriteName(e); err != nil {
			return err
		}
	}
	return ctx.Err()
}

package offline

import (
	"context"
	"fmt"

	"github.com/ramkeep/ramkeep/app/internal/transfer"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/core/memstore"
)

// Export writes the chunks zone by zone, each in the order of their IDs. A
// node's zones have ascending ranges, so that is the order of a running node.
//
// With salvage it writes all that is readable, and the report says what is not.
// Without, it fails at the first zone that is not whole, and writes none of it.
func (s *Store) Export(ctx context.Context, out *transfer.Writer, salvage bool) (*Report, error) {
	report := s.newReport()
	if s.zonesUnknown() && !salvage {
		return nil, needsSalvage(report.Damage[len(report.Damage)-1], report)
	}
	// The logs give chunks in no order, and show only at their end whether they
	// can be trusted. So one zone at a time waits in RAM.
	chunks := memstore.New()
	defer chunks.Close()
	for _, zone := range s.summary.Zones {
		found, err := s.read(ctx, zone.ID, func(c chunklog.Chunk) error { return chunks.Put(c.ID, c.Value) })
		if err != nil {
			return nil, err
		}
		report.add(found)
		if !found.whole() && !salvage {
			return nil, needsSalvage(found.damage[0], report)
		}
		out.SetDoubtful(found.Doubtful)
		if err := writeInOrder(ctx, out, chunks); err != nil {
			return nil, err
		}
		chunks.Close()
	}
	return report, nil
}

func needsSalvage(place Damage, report *Report) error {
	return fmt.Errorf("%v (%s); add --salvage to export all that is readable", place, report.Cost())
}

func writeInOrder(ctx context.Context, out *transfer.Writer, chunks *memstore.Store) error {
	var from core.ChunkID
	for range chunks.Len() {
		if err := ctx.Err(); err != nil {
			return err
		}
		id, _ := chunks.Next(from)
		value, _ := chunks.Get(id)
		if err := out.Write(id, value); err != nil {
			return err
		}
		from = id + 1
	}
	return nil
}

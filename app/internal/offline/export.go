package offline

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/ramkeep/ramkeep/app/internal/transfer"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/core/memstore"
	nodeinspect "github.com/ramkeep/ramkeep/replication/inspect"
)

// Export writes the chunks in the order of their IDs, each once, and then the names.
//
// With salvage it writes all that is readable, and the report says what is not.
// Without, it leaves unfinished replicas out, and fails at the first zone that is not
// whole, of which it writes nothing.
func (s *Store) Export(ctx context.Context, out *transfer.Writer, salvage bool) (*Report, error) {
	report := s.newReport()
	if s.zonesUnknown() && !salvage {
		return nil, needsSalvage(report.Damage[len(report.Damage)-1], report)
	}
	spans, err := s.spans(ctx, report, salvage)
	if err != nil {
		return nil, err
	}
	spans, partitions := splitOffPartitions(spans)
	for _, family := range families(spans) {
		if err := s.exportFamily(ctx, out, family, report, salvage); err != nil {
			return nil, err
		}
	}
	for _, zone := range partitions {
		if err := s.exportPartition(ctx, out, zone, report, salvage); err != nil {
			return nil, err
		}
	}
	return report, nil
}

// span is the IDs from a zone's lowest to its highest.
type span struct {
	core.Range
	zone core.ZoneID
}

// spans returns those of the zones that are to be exported. A zone without a label has to be
// read for that.
func (s *Store) spans(ctx context.Context, report *Report, salvage bool) (spans []span, err error) {
	for _, zone := range s.summary.Zones {
		replica, known := s.holdings.Replicas[zone.ID]
		switch {
		case replica.Unfinished && !salvage:
			report.leftOut++
		case known && len(replica.Pieces) > 0:
			spans = append(spans, span{core.Range{First: replica.Pieces[0].First, Last: replica.Pieces[len(replica.Pieces)-1].Last}, zone.ID})
		case !known:
			found := core.Range{First: math.MaxUint64}
			_, err := s.logs.Read(ctx, zone.ID, func(c chunklog.Chunk) error {
				found = core.Range{First: min(found.First, c.ID), Last: max(found.Last, c.ID)}
				return nil
			})
			if err != nil {
				return nil, err
			}
			if nodeinspect.IsNamed(found.Last) { // Its slots are not known, so age alone orders it.
				found = core.Range{}
			}
			spans = append(spans, span{core.Range{First: min(found.First, found.Last), Last: found.Last}, zone.ID})
		}
	}
	s.progress.zones.Store(int64(len(spans)))
	return spans, nil
}

// families groups the zones whose spans overlap, as those of a zone and of one that was split
// out of its middle do. The groups are in the order of their chunks, and each has its oldest
// zone first.
func families(spans []span) (all [][]core.ZoneID) {
	slices.SortStableFunc(spans, func(a, b span) int { return cmp.Compare(a.First, b.First) })
	var last core.ChunkID
	for i, s := range spans {
		if i == 0 || s.First > last {
			all = append(all, nil)
		}
		all[len(all)-1], last = append(all[len(all)-1], s.zone), max(last, s.Last)
	}
	for _, family := range all {
		slices.Sort(family)
	}
	return all
}

// exportFamily holds its zones in RAM, because the logs give chunks in no order, and show only
// at their end whether they can be trusted.
func (s *Store) exportFamily(ctx context.Context, out *transfer.Writer, zones []core.ZoneID, report *Report, salvage bool) error {
	var family []loaded
	for _, zone := range zones {
		chunks := memstore.New()
		defer chunks.Close()
		found, err := s.read(ctx, zone, func(c chunklog.Chunk) error {
			for _, older := range family { // Only zones without labels can have twins.
				if twin, ok := older.chunks.Get(c.ID); ok {
					report.Chunks, report.Bytes = report.Chunks-1, report.Bytes-int64(len(twin))
					older.chunks.Delete(c.ID)
				}
			}
			return chunks.Put(c.ID, c.Value)
		})
		if err != nil {
			return err
		}
		if err := report.admit(&found, salvage); err != nil {
			return err
		}
		family = append(family, loaded{chunks: chunks, doubtful: found.Doubtful})
	}
	return writeInOrder(ctx, out, family)
}

// admit adds a zone that was read for an export, and fails if it may not be written.
func (r *Report) admit(z *ZoneReport, salvage bool) error {
	z.Doubtful = z.Doubtful || z.Unfinished && z.Chunks+z.Names > 0
	if r.add(*z); !z.whole() && !salvage {
		return needsSalvage(z.damage[0], r)
	}
	return nil
}

func needsSalvage(place Damage, report *Report) error {
	return fmt.Errorf("%v (%s); add --salvage to export all that is readable", place, report.Cost())
}

// loaded is a zone in RAM.
type loaded struct {
	chunks   *memstore.Store
	doubtful bool
	// next is the lowest of the IDs that are left to write.
	next core.ChunkID
	left int
}

func writeInOrder(ctx context.Context, out *transfer.Writer, zones []loaded) error {
	for i := range zones {
		zones[i].next, _ = zones[i].chunks.Next(0)
		zones[i].left = zones[i].chunks.Len()
	}
	for ctx.Err() == nil {
		var lowest *loaded
		for i := range zones {
			if z := &zones[i]; z.left > 0 && (lowest == nil || z.next < lowest.next) {
				lowest = z
			}
		}
		if lowest == nil {
			return nil
		}
		value, _ := lowest.chunks.Get(lowest.next)
		out.SetDoubtful(lowest.doubtful)
		if err := out.Write(lowest.next, value); err != nil {
			return err
		}
		lowest.next, _ = lowest.chunks.Next(lowest.next + 1)
		lowest.left--
	}
	return ctx.Err()
}

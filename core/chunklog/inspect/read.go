package inspect

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/salvage"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/secondary"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/versions"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/zone"
)

// Report says what [Store.Read] found in a zone.
type Report struct {
	_ struct{}

	// Chunks and Bytes count what was visited.
	Chunks, Bytes int64
	// Damage is empty if the zone is sound. Otherwise Lost and Doubtful say what it
	// has cost, which may be nothing.
	Damage []*core.DamageError
	// Lost has the chunks that are known to have existed, and could not be read.
	Lost []core.Range
	// Doubtful says that the damage hides which writes were the last. Each chunk
	// visited had that value once, but may have been changed or deleted since, and
	// chunks may be missing that are not in Lost.
	Doubtful bool
}

// Read checks every frame of a zone, and calls visit, which may be nil, once for
// each chunk that is still readable, in no particular order. The value is valid
// only during the call. Damage is not an error: it is in the report.
func (s *Store) Read(ctx context.Context, id core.ZoneID, visit func(chunklog.Chunk) error) (Report, error) {
	var report Report
	count := func(id core.ChunkID, flags uint8, value []byte) error {
		report.Chunks, report.Bytes = report.Chunks+1, report.Bytes+int64(len(value))
		if visit == nil {
			return nil
		}
		return visit(chunklog.Chunk{ID: id, Flags: flags, Value: value})
	}
	note := func(err error) {
		damage := asDamage(err)
		if !slices.ContainsFunc(report.Damage, func(d *core.DamageError) bool { return d.Log == damage.Log && d.Offset == damage.Offset }) {
			report.Damage = append(report.Damage, damage)
		}
	}

	var missing *versions.Table
	view, err := s.view(id)
	if err == nil {
		if err := s.catalog.Zone(id).Err(); err != nil {
			note(err)
		}
		missing = &view.Latest
		err = view.Read(ctx, secondary.Visitor{Entry: versions.NewCollector(missing, count).Take, Damage: note})
	} else if report.Doubtful = asDamage(err) != nil; report.Doubtful {
		note(err)
		missing, err = salvage.Zone(ctx, s.disk, id, s.identity(id), count)
	}
	if err != nil {
		return report, zone.Wrap(id, err)
	}
	if report.Lost = ranges(missing); len(report.Lost) > 0 && len(report.Damage) == 0 {
		note(&core.DamageError{Log: format.SecondaryName(id), Reason: "entries are missing"})
	}
	return report, nil
}

func ranges(table *versions.Table) (all []core.Range) {
	for run := range table.Runs {
		switch last := run.First + core.ChunkID(run.Count) - 1; {
		case run.Version.Deleted():
		case len(all) > 0 && all[len(all)-1].Last+1 == run.First:
			all[len(all)-1].Last = last
		default:
			all = append(all, core.Range{First: run.First, Last: last})
		}
	}
	return all
}

// Entry describes an entry of a secondary log.
type Entry struct {
	_ struct{}

	// Segment is its segment's number, and Frame its frame's offset in the log.
	// Both are 0 for an entry that only the primary log has.
	Segment uint64
	Frame   int64
	ID      core.ChunkID
	// Epoch and Version order the entries of one chunk.
	Epoch   uint64
	Version uint32
	Delete  bool
	// Live says that the entry is the chunk's value, or a part of it.
	Live  bool
	Flags uint8
	// Length is that of the entry's value. In a part of a chained chunk, Total is
	// the chunk's length and Offset the part's place in it.
	Length, Total, Offset int
	// Time is zero unless the entry has a timestamp.
	Time time.Time
}

// Entries calls visit for each entry of a zone, live or dead, segment by segment.
// It stops with a [*core.DamageError] at the first damage.
func (s *Store) Entries(ctx context.Context, id core.ZoneID, visit func(Entry) error) error {
	view, err := s.view(id)
	if err != nil {
		return zone.Wrap(id, err)
	}
	var place Entry
	return zone.Wrap(id, view.Read(ctx, secondary.Visitor{
		Frame: func(segment *format.Segment, offset int64) {
			if place = (Entry{Frame: offset}); segment != nil {
				place.Segment = segment.Number
			}
		},
		Entry: func(e *format.Entry) error {
			described := Entry{
				Segment: place.Segment, Frame: place.Frame, ID: e.ID,
				Epoch: e.Version.Epoch(), Version: e.Version.Number(), Delete: e.Version.Deleted(), Live: view.Live(e.ID, e.Version),
				Flags: e.Flags, Length: len(e.Value), Total: int(e.Total), Offset: int(e.Offset),
			}
			if e.Time != 0 {
				described.Time = time.Unix(int64(e.Time), 0)
			}
			return visit(described)
		},
	}))
}

func (s *Store) view(id core.ZoneID) (*zone.View, error) {
	i, found := slices.BinarySearchFunc(s.summary.Zones, id, compareIDs)
	if !found {
		return nil, core.ErrNotFound
	}
	if damage := s.summary.Zones[i].Damage; damage != nil {
		return nil, damage
	}
	return s.catalog.Zone(id).View()
}

func (s *Store) identity(id core.ZoneID) uint64 {
	if s.catalog == nil {
		return 0
	}
	return s.catalog.IdentityOf(id)
}

func compareIDs(z Zone, id core.ZoneID) int { return cmp.Compare(z.ID, id) }

// Package salvage gathers what is left of a zone that cannot be opened. It trusts
// no segment table: it searches all the zone's logs for intact frames, and takes the
// highest version of each chunk that any of them names.
package salvage

import (
	"context"
	"errors"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/versions"
)

// Zone visits the newest value that it finds of each chunk. That may have been
// replaced or deleted by a write of which no trace is left. It returns the versions
// of the chunks that it knows of but could not find.
//
// The identity is 0 if the manifest is lost. The zone's first frame then decides.
func Zone(ctx context.Context, d *disk.Disk, id core.ZoneID, identity uint64, visit versions.Visitor) (*versions.Table, error) {
	s := search{disk: d, zone: id, identity: identity}
	if identity == 0 {
		if err := s.run(ctx, func(format.Run) {}, func(*format.Entry) error { return nil }); err != nil {
			return nil, err
		}
	}
	latest, settled := s.checkpointed()
	raise := func(id core.ChunkID, v format.Version) {
		if v.Epoch() > settled {
			cell := latest.Cell(id)
			*cell = max(*cell, v)
		}
	}
	err := s.run(ctx, func(run format.Run) {
		for i := range core.ChunkID(run.Count) {
			raise(run.First+i, run.Version)
		}
	}, func(e *format.Entry) error {
		if e.Completes() { // A crash may have cut a chain short.
			raise(e.ID, e.Version)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return latest, s.run(ctx, func(format.Run) {}, versions.NewCollector(latest, visit).Take)
}

type search struct {
	disk     *disk.Disk
	zone     core.ZoneID
	identity uint64
}

// checkpointed returns the versions up to an epoch, if the version log is whole. It
// alone knows of the deletes whose entries are gone.
func (s *search) checkpointed() (latest *versions.Table, epoch uint64) {
	var state versions.State
	log, _, err := versions.Open(s.disk, format.ZoneRecord{ID: s.zone, Identity: s.identity})
	if err != nil || errors.Join(log.Load(&state), log.Close()) != nil {
		return new(versions.Table), 0
	}
	return &state.Latest, log.Epoch()
}

func (s *search) run(ctx context.Context, run func(format.Run), entry func(*format.Entry) error) error {
	for _, name := range append(format.ZoneLogs(s.zone), format.Primary) {
		file, err := s.disk.Open(name, disk.Secondary)
		if errors.Is(err, core.ErrNotFound) {
			continue
		} else if err != nil {
			return err
		}
		reader := disk.NewReader(file)
		reader.OnUnreadable = func(*core.DamageError) {}
		err = reader.Walk(func(_ int64, frame format.Frame, payload []byte) error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return s.frame(frame, payload, run, entry)
		})
		reader.Close()
		if err = errors.Join(err, file.Close()); err != nil {
			return err
		}
	}
	return nil
}

// frame hands on what a frame has of the zone. What is malformed is passed over:
// the zone is known to be damaged, and the chunks will be missed.
func (s *search) frame(frame format.Frame, payload []byte, run func(format.Run), entry func(*format.Entry) error) (err error) {
	entries := func(b []byte) {
		var e format.Entry
		for decoder := format.NewDecoder(s.zone, b); err == nil && decoder.Next(&e); {
			err = entry(&e)
		}
	}
	if s.identity == 0 && frame.Kind != format.KindPrimary {
		s.identity = frame.Identity
	}
	switch {
	case frame.Kind == format.KindPrimary:
		_ = format.ParseSlices(payload, func(slice format.Slice) {
			if slice.Zone == s.identity {
				entries(slice.Entries)
			}
		})
	case frame.Identity != s.identity:
		return disk.ErrForeign
	case frame.Kind == format.KindCheckpoint:
		_, runs, _ := format.ParseCheckpoint(payload)
		_ = format.ParseRuns(runs, frame.Sequence, run)
	default:
		entries(payload)
	}
	return err
}

// Package inspect reads the logs of a store that is not running: to check them, to
// look inside, or to save what damage has left. It never writes to the device. After
// a crash it sees what the next start will see.
package inspect

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/catalog"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/secondary"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/zone"
)

// Store is the logs of one device. It is for one goroutine.
type Store struct {
	disk *disk.Disk
	// catalog is nil if the manifest is of no use. The zones are then known only
	// by the names of their logs.
	catalog *catalog.Catalog
	summary Summary
}

// Summary describes a store.
type Summary struct {
	_ struct{}

	FormatVersion int
	// BlockSize and SegmentSize are 0 if the manifest is of no use.
	BlockSize, SegmentSize int64
	// Label is the log's own.
	Label []byte
	// Crashed says that the logs were not closed.
	Crashed bool
	// Damage is that of the manifest and the primary log.
	Damage []*core.DamageError
	// Zones are in order of ID.
	Zones []Zone
}

// Zone describes a zone.
type Zone struct {
	_ struct{}

	ID    core.ZoneID
	Label []byte
	// Epoch is the last one with a checkpoint.
	Epoch    uint64
	Segments []Segment
	// Damage is what keeps the zone from being opened, or nil. Only [Store.Read]
	// finds the damage inside of segments.
	Damage *core.DamageError
}

// Segment describes a segment of a zone's secondary log.
type Segment struct {
	_ struct{}

	Number uint64
	// Offset and Used say where its frames are in the log.
	Offset, Used int64
	// Open says that it takes fresh writes, and Reorganized that it has survivors.
	Open, Reorganized bool
	Created           time.Time
}

// Open reads the manifest and the state of each zone. Damage is not an error: it
// is in the [Summary]. A device with no store on it fails with [core.ErrNotFound].
func Open(ctx context.Context, device core.Device) (*Store, error) {
	s := &Store{disk: disk.New(device, func(error) {}), summary: Summary{FormatVersion: format.Current}}
	env := &zone.Env{Env: secondary.Env{Disk: s.disk, Now: time.Now}, ReadOnly: true, Logger: slog.New(slog.DiscardHandler)}
	var err error
	if s.catalog, err = catalog.Open(ctx, env, nil); err == nil {
		s.describe(env)
	} else if damage := asDamage(err); damage != nil {
		err = s.describeByNames(damage)
	}
	if err != nil {
		return nil, err
	}
	slices.SortFunc(s.summary.Zones, func(a, b Zone) int { return compareIDs(a, b.ID) })
	return s, nil
}

func (s *Store) describe(env *zone.Env) {
	sum := &s.summary
	sum.BlockSize, sum.SegmentSize, sum.Crashed = s.disk.Block, env.SegmentSize, s.catalog.Crashed()
	sum.Label = s.catalog.Label()
	for _, flaw := range s.catalog.Flaws {
		sum.Damage = append(sum.Damage, asDamage(flaw))
	}
	for _, d := range s.catalog.AllDamaged() {
		sum.Zones = append(sum.Zones, Zone{ID: d.Record.ID, Label: d.Record.Label, Epoch: d.Record.Epoch, Damage: asDamage(d.Err)})
	}
	for _, z := range s.catalog.Zones() {
		described := Zone{ID: z.ID, Label: z.Record().Label, Epoch: z.Record().Epoch}
		for _, segment := range z.Log.Table() {
			described.Segments = append(described.Segments, Segment{
				Number: segment.Number, Offset: int64(segment.Slot) * env.SegmentSize, Used: segment.Used,
				Open: segment.Open, Reorganized: segment.Survivors, Created: time.Unix(0, segment.Created),
			})
		}
		sum.Zones = append(sum.Zones, described)
	}
}

func (s *Store) describeByNames(damage *core.DamageError) error {
	s.summary.Damage = []*core.DamageError{damage}
	names, err := s.disk.List()
	seen := map[core.ZoneID]bool{}
	for _, name := range names {
		if id, ok := format.ZoneOf(name); ok && !seen[id] {
			seen[id] = true
			s.summary.Zones = append(s.summary.Zones, Zone{ID: id, Damage: damage})
		}
	}
	return err
}

// Summary describes the store as Open found it.
func (s *Store) Summary() Summary { return s.summary }

// Close releases the logs, but not the device.
func (s *Store) Close() error {
	if s.catalog == nil {
		return nil
	}
	return s.catalog.Close()
}

func asDamage(err error) *core.DamageError {
	damage, _ := errors.AsType[*core.DamageError](err)
	return damage
}

// Package offline reads the logs of a stopped node, for the commands check,
// inspect and export --data-dir. It changes nothing. docs/repair.md describes
// what it prints.
package offline

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/progress"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/core/chunklog/inspect"
	nodeinspect "github.com/ramkeep/ramkeep/replication/inspect"
)

// ErrNoLogs reports a device that no node has written to.
var ErrNoLogs = errors.New("no logs of ramkeep")

// Store is the logs of a stopped node. It is for one goroutine.
type Store struct {
	kind     string
	progress *Progress
	// device and logs are nil if damage keeps the device from opening.
	device   core.Device
	logs     *inspect.Store
	summary  inspect.Summary
	holdings nodeinspect.Holdings
}

// Open reads the store on the read-only device that openDevice returns, whose
// kind is only for show. Damage is not an error, not even to the device itself.
func Open(ctx context.Context, kind string, openDevice func(context.Context) (core.Device, error), p *Progress) (*Store, error) {
	s := &Store{kind: kind, progress: p}
	device, err := openDevice(ctx)
	if damage, ok := errors.AsType[*core.DamageError](err); ok {
		s.summary.Damage = []*core.DamageError{damage}
		return s, nil
	}
	if err != nil {
		return nil, err
	}
	if s.logs, err = inspect.Open(ctx, device); err != nil {
		if errors.Is(err, core.ErrNotFound) {
			err = ErrNoLogs
		}
		return nil, errors.Join(err, device.Close())
	}
	s.device, s.summary = device, s.logs.Summary()
	labels := map[core.ZoneID][]byte{}
	for _, zone := range s.summary.Zones {
		labels[zone.ID] = zone.Label
	}
	s.holdings = nodeinspect.DescribeLabels(s.summary.Label, labels)
	p.zones.Store(int64(len(s.summary.Zones)))
	return s, nil
}

// Close lets a node use the storage again.
func (s *Store) Close() error {
	if s.device == nil {
		return nil
	}
	return errors.Join(s.logs.Close(), s.device.Close())
}

// damage returns what is damaged outside of the zones.
func (s *Store) damage() []Damage {
	all := []Damage{}
	if device, ok := s.device.(interface{ Damage() []*core.DamageError }); ok {
		all = append(all, describeDamage("", device.Damage()...)...)
	}
	return append(all, describeDamage("", s.summary.Damage...)...)
}

// zonesUnknown reports that the manifest is of no use, so that whole zones may be
// missing without a trace.
func (s *Store) zonesUnknown() bool { return s.summary.SegmentSize == 0 }

// read verifies a zone, and hands its readable chunks to visit, unless that is nil. It passes
// over those that the zone has left to another, and names that have expired.
func (s *Store) read(ctx context.Context, id core.ZoneID, visit func(chunklog.Chunk) error) (ZoneReport, error) {
	s.progress.zone.Add(1)
	replica, known := s.holdings.Replicas[id]
	var (
		chunks, names, bytes int64
		malformed            []core.Range
		now                  = time.Now()
	)
	report, err := s.logs.Read(ctx, id, func(c chunklog.Chunk) error {
		s.progress.bytes.Add(int64(len(c.Value)))
		if !nodeinspect.IsNamed(c.ID) {
			if known && !replica.Has(c.ID) {
				return nil
			}
			chunks, bytes = chunks+1, bytes+int64(len(c.Value))
		} else if e, ok := nodeinspect.ParseNamed(c.Value); !ok {
			malformed = append(malformed, core.Range{First: c.ID, Last: c.ID})
			return nil
		} else if known && !replica.HasName(e.Name) || !e.Deadline.IsZero() && !e.Deadline.After(now) {
			return nil
		} else {
			names, bytes = names+1, bytes+int64(len(e.Value))
		}
		if visit == nil {
			return nil
		}
		return visit(c)
	})
	if len(malformed) > 0 {
		report.Lost = append(report.Lost, malformed...)
		report.Damage = append(report.Damage, &core.DamageError{Log: id.String(), Reason: "a chunk of a partition holds no name"})
	}
	report.Chunks, report.Bytes = chunks, bytes
	zone := describeZone(id, report)
	zone.Names, zone.Slots, zone.Unfinished = names, replica.Slots, replica.Unfinished
	return zone, err
}

// Progress says how far the work on a [Store] has come, to any goroutine.
type Progress struct{ zones, zone, bytes atomic.Int64 }

func (p *Progress) String() string {
	if p.zone.Load() == 0 {
		return "opening the logs"
	}
	return fmt.Sprintf("zone %d of %d, %s read", p.zone.Load(), p.zones.Load(), progress.Bytes(p.bytes.Load()))
}

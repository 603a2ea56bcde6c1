package offline

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/inspect"
	nodeinspect "github.com/ramkeep/ramkeep/replication/inspect"
)

// InspectOptions say what [Store.Inspect] shows, and how.
type InspectOptions struct {
	// Zone, unless it is nil, is the only one to show.
	Zone    *core.ZoneID
	Entries bool
	JSON    bool
}

// listing prints a store as it is read, so that it keeps no entry. Its writer
// remembers a failure.
type listing interface {
	beginStore(storeHead)
	// beginZone gets no replica if the zone's label is not a node's.
	beginZone(inspect.Zone, *nodeinspect.Replica)
	entry(inspect.Entry) error
	// endZone gets the damage that was met in the zone, if any.
	endZone([]Damage)
	endStore()
}

// storeHead is what a listing shows before the zones.
type storeHead struct {
	Device        string   `json:"device"`
	FormatVersion int      `json:"format_version"`
	BlockSize     int64    `json:"block_size"`
	SegmentSize   int64    `json:"segment_size"`
	Crashed       bool     `json:"crashed"`
	Clustered     bool     `json:"clustered"`
	Damage        []Damage `json:"damage"`
}

// Inspect shows the store, its zones and their segments, with the damage that it
// comes across. If that hides entries that were asked for, it shows all the rest
// and then fails.
func (s *Store) Inspect(ctx context.Context, w io.Writer, options InspectOptions) error {
	zones, err := s.chooseZones(options.Zone)
	if err != nil {
		return err
	}
	s.progress.zones.Store(int64(len(zones)))
	out := bufio.NewWriterSize(w, 64<<10)
	var list listing = &textListing{out: out}
	if options.JSON {
		list = &jsonListing{out: out, withEntries: options.Entries}
	}

	list.beginStore(storeHead{
		Device: s.kind, FormatVersion: s.summary.FormatVersion, BlockSize: s.summary.BlockSize,
		SegmentSize: s.summary.SegmentSize, Crashed: s.summary.Crashed, Clustered: s.holdings.Shared, Damage: s.damage(),
	})
	var hiding []Damage
	for _, zone := range zones {
		damage, err := s.listZone(ctx, list, zone, options.Entries)
		if err != nil {
			return err
		}
		hiding = append(hiding, damage...)
	}
	list.endStore()
	if s.zonesUnknown() {
		hiding = append(hiding, s.damage()...)
	}
	if err := out.Flush(); err != nil || !options.Entries || len(hiding) == 0 {
		return err
	}
	return fmt.Errorf("not all entries could be listed: %v; 'ramkeep check' says what that has cost", hiding[0])
}

func (s *Store) chooseZones(only *core.ZoneID) ([]inspect.Zone, error) {
	if only == nil {
		return s.summary.Zones, nil
	}
	i, found := slices.BinarySearchFunc(s.summary.Zones, *only, func(z inspect.Zone, id core.ZoneID) int { return cmp.Compare(z.ID, id) })
	if !found {
		return nil, fmt.Errorf("the store has no zone %v: leave out --zone to list those that it has", *only)
	}
	return s.summary.Zones[i : i+1], nil
}

func (s *Store) listZone(ctx context.Context, list listing, zone inspect.Zone, withEntries bool) ([]Damage, error) {
	s.progress.zone.Add(1)
	if replica, known := s.holdings.Replicas[zone.ID]; known {
		list.beginZone(zone, &replica)
	} else {
		list.beginZone(zone, nil)
	}
	found := zone.Damage
	if withEntries && found == nil {
		err := s.logs.Entries(ctx, zone.ID, func(e inspect.Entry) error {
			s.progress.bytes.Add(int64(e.Length))
			return list.entry(e)
		})
		if err != nil && !errors.As(err, &found) {
			return nil, err
		}
	}
	damage := []Damage{}
	if found != nil {
		damage = describeDamage(zone.ID.String(), found)
	}
	list.endZone(damage)
	return damage, nil
}

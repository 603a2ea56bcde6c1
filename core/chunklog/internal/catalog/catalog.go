// Package catalog knows which zones a store has, and keeps that durable in the
// manifest.
package catalog

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/zone"
)

// Catalog is safe for concurrent use, but calls of Create and Drop must not
// overlap.
type Catalog struct {
	env    *zone.Env
	random io.Reader
	// zones is replaced, never changed, so that writers look up without a lock.
	zones atomic.Pointer[map[core.ZoneID]*zone.Zone]

	mu       sync.Mutex
	manifest manifest
	content  format.Manifest // As last written.
	// leftovers are logs of no zone, which BeginRun removes.
	leftovers []string
}

// Zone returns a zone, or nil.
func (c *Catalog) Zone(id core.ZoneID) *zone.Zone { return (*c.zones.Load())[id] }

// Zones returns all zones, ordered by ID.
func (c *Catalog) Zones() []*zone.Zone { return sorted(*c.zones.Load()) }

// Create durably adds an empty zone.
func (c *Catalog) Create(id core.ZoneID, label []byte) error {
	if c.Zone(id) != nil {
		return core.ErrExists
	}
	identity, err := c.newIdentity()
	if err != nil {
		return err
	}
	z, err := zone.Create(c.env, format.ZoneRecord{ID: id, Identity: identity, Label: slices.Clone(label)})
	if err == nil {
		zones := maps.Clone(*c.zones.Load())
		zones[id] = z
		if err = c.replaceZones(zones); err == nil {
			return nil
		}
		err = errors.Join(err, z.Close())
	}
	if c.env.Disk.Err() != nil {
		return err // The manifest may list the zone: the next start decides.
	}
	return errors.Join(err, c.env.Disk.Remove(format.ZoneLogs(id)...))
}

// Drop durably removes a zone that is shut, and has no write in flight.
func (c *Catalog) Drop(z *zone.Zone) error {
	zones := maps.Clone(*c.zones.Load())
	delete(zones, z.ID)
	dropped := z.Record()
	dropped.Dropped = true
	if err := c.replaceZones(zones, dropped); err != nil {
		return err
	}
	defer c.env.Disk.RefillReserve()
	return errors.Join(z.Close(), c.env.Disk.Remove(format.ZoneLogs(z.ID)...))
}

func (c *Catalog) replaceZones(zones map[core.ZoneID]*zone.Zone, dropped ...format.ZoneRecord) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.save(zones, dropped); err != nil {
		return err
	}
	c.zones.Store(&zones)
	return nil
}

// BeginRun makes void whatever the last run left beyond the zones' checkpoints,
// and returns the primary log's new lap.
func (c *Catalog) BeginRun() (uint64, error) {
	if err := c.env.Disk.Remove(c.leftovers...); err != nil {
		return 0, err
	}
	c.mu.Lock()
	c.content.Zones = nil
	c.manifest.header.Generation++
	c.env.Run = c.manifest.header.Generation
	c.content.Clean = false
	c.mu.Unlock()
	return c.NextLap()
}

// NextLap makes void all that the primary log holds, and returns its new lap.
func (c *Catalog) NextLap() (uint64, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.content.Lap++
	// A Drop may be between its manifest and its last removal.
	dropped := slices.DeleteFunc(slices.Clone(c.content.Zones), func(r format.ZoneRecord) bool { return !r.Dropped })
	return c.content.Lap, c.save(*c.zones.Load(), dropped)
}

// EndRun records that the zones' checkpoints cover all their data.
func (c *Catalog) EndRun() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.content.Clean = true
	return c.save(*c.zones.Load(), nil)
}

func (c *Catalog) save(zones map[core.ZoneID]*zone.Zone, dropped []format.ZoneRecord) error {
	content := c.content
	content.Zones = dropped
	for _, z := range sorted(zones) {
		content.Zones = append(content.Zones, z.Record())
	}
	if err := c.manifest.write(c.env.Disk, &content); err != nil {
		return err
	}
	c.content = content
	return nil
}

// Close releases the manifest and all zones.
func (c *Catalog) Close() error {
	errs := []error{c.manifest.close()}
	for _, z := range c.Zones() {
		errs = append(errs, z.Close())
	}
	return errors.Join(errs...)
}

func (c *Catalog) newIdentity() (uint64, error) {
	var b [8]byte
	if _, err := io.ReadFull(c.random, b[:]); err != nil {
		return 0, fmt.Errorf("draw a random identity: %w", err)
	}
	return binary.LittleEndian.Uint64(b[:]), nil
}

func sorted(zones map[core.ZoneID]*zone.Zone) []*zone.Zone {
	return slices.SortedFunc(maps.Values(zones), func(a, b *zone.Zone) int { return cmp.Compare(a.ID, b.ID) })
}

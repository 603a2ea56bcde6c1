// Package catalog knows which zones a store has and whether they are sound, and
// keeps that durable in the manifest.
package catalog

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/wake"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/zone"
)

// Catalog is safe for concurrent use, but calls of Create and Drop must not
// overlap.
type Catalog struct {
	// Flaws is the damage that Open found in the manifest and the primary log. The
	// zones that it has harmed, if any, are among the damaged.
	Flaws []error
	// PrimaryDamaged says that some of it is in the primary log.
	PrimaryDamaged bool

	env    *zone.Env
	random io.Reader
	// zones is replaced, never changed, so that writers look up without a lock.
	zones atomic.Pointer[zones]
	// BeginRun removes leftovers before its manifest, and needless logs after it.
	leftovers, needless []string

	mu       wake.Mutex
	manifest manifest
	content  format.Manifest // As last written.
}

type zones struct {
	sound   map[core.ZoneID]*zone.Zone
	damaged map[core.ZoneID]*Damaged
}

func (z *zones) without(id core.ZoneID) *zones {
	rest := &zones{sound: maps.Clone(z.sound), damaged: maps.Clone(z.damaged)}
	delete(rest.sound, id)
	delete(rest.damaged, id)
	return rest
}

// Damaged is a zone that cannot be opened. Its logs are left as they are, and it
// is examined again at each start.
type Damaged struct {
	Record format.ZoneRecord
	Err    error
	// Slices are what its secondary log may lack, until BeginRun.
	Slices  []format.Slice
	unsaved bool
}

// Identity returns the number that the store's own frames carry.
func (c *Catalog) Identity() uint64 { return c.manifest.header.Identity }

// Zone returns a sound zone, or nil.
func (c *Catalog) Zone(id core.ZoneID) *zone.Zone { return c.zones.Load().sound[id] }

// Zones returns the sound zones, ordered by ID.
func (c *Catalog) Zones() []*zone.Zone {
	return slices.SortedFunc(maps.Values(c.zones.Load().sound), func(a, b *zone.Zone) int { return cmp.Compare(a.ID, b.ID) })
}

// Damaged returns a damaged zone, or nil.
func (c *Catalog) Damaged(id core.ZoneID) *Damaged { return c.zones.Load().damaged[id] }

// AllDamaged returns the damaged zones, ordered by ID.
func (c *Catalog) AllDamaged() []*Damaged {
	return slices.SortedFunc(maps.Values(c.zones.Load().damaged), func(a, b *Damaged) int { return cmp.Compare(a.Record.ID, b.Record.ID) })
}

// IdentityOf returns the number that the frames of a sound or damaged zone carry.
func (c *Catalog) IdentityOf(id core.ZoneID) uint64 {
	if z := c.Zone(id); z != nil {
		return z.Identity()
	}
	return c.Damaged(id).Record.Identity
}

// Find returns a sound zone, or says why there is none.
func (c *Catalog) Find(id core.ZoneID) (*zone.Zone, error) {
	if z := c.Zone(id); z != nil {
		return z, nil
	}
	if d := c.Damaged(id); d != nil {
		return nil, d.Err
	}
	return nil, core.ErrNotFound
}

// Create durably adds an empty zone.
func (c *Catalog) Create(id core.ZoneID, label []byte) error {
	if c.Zone(id) != nil || c.Damaged(id) != nil {
		return core.ErrExists
	}
	identity, err := c.newIdentity()
	if err != nil {
		return err
	}
	z, err := zone.Create(c.env, format.ZoneRecord{ID: id, Identity: identity, Label: slices.Clone(label)})
	if err == nil {
		next := c.zones.Load().without(id)
		next.sound[id] = z
		if err = c.replaceZones(next); err == nil {
			return nil
		}
		err = errors.Join(err, z.Close())
	}
	if c.env.Disk.Err() != nil {
		return err // The manifest may list the zone: the next start decides.
	}
	return errors.Join(err, c.env.Disk.Remove(format.ZoneLogs(id)...))
}

// Drop durably removes a zone that is damaged, or is shut and has no write in flight.
func (c *Catalog) Drop(id core.ZoneID) (err error) {
	z, record := c.Zone(id), format.ZoneRecord{ID: id, Identity: c.IdentityOf(id), Dropped: true}
	if err := c.replaceZones(c.zones.Load().without(id), record); err != nil {
		return err
	}
	if z != nil {
		err = z.Close()
	}
	defer c.env.Disk.RefillReserve()
	return errors.Join(err, c.env.Disk.Remove(format.ZoneLogs(id)...))
}

func (c *Catalog) replaceZones(next *zones, dropped ...format.ZoneRecord) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.save(next, dropped, bothCopies); err != nil {
		return err
	}
	c.zones.Store(next)
	return nil
}

// NextLap makes void all that the primary log holds, and returns its new lap.
func (c *Catalog) NextLap() (uint64, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.content.Lap, c.content.PrimaryDurable = c.content.Lap+1, 0
	return c.content.Lap, c.update(bothCopies)
}

// Witness records how far each zone is durable, and that a lap of the primary log
// was durable up to an offset before this call. After a crash, that tells damage
// to the end of a log from a torn tail.
func (c *Catalog) Witness(lap uint64, offset int64) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if lap == c.content.Lap {
		c.content.PrimaryDurable = offset
	}
	return c.update(oneCopy)
}

// Mend reads both copies of the manifest, and writes them anew if one is damaged.
// It returns the damage. An error in writing stops the disk.
func (c *Catalog) Mend() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	damage := c.manifest.verify()
	if damage == nil {
		return nil
	}
	return errors.Join(damage, c.update(bothCopies))
}

// EndRun records that the sound zones' checkpoints cover all their data.
func (c *Catalog) EndRun() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.content.Clean = true
	return c.save(c.zones.Load(), nil, bothCopies)
}

func (c *Catalog) update(copies int) error {
	// A Drop may be between its manifest and its last removal.
	dropped := slices.DeleteFunc(slices.Clone(c.content.Zones), func(r format.ZoneRecord) bool { return !r.Dropped })
	return c.save(c.zones.Load(), dropped, copies)
}

func (c *Catalog) save(all *zones, dropped []format.ZoneRecord, copies int) error {
	content := c.content
	content.Zones = dropped
	for _, z := range all.sound {
		content.Zones = append(content.Zones, z.Record())
	}
	for _, d := range all.damaged {
		content.Zones = append(content.Zones, d.Record)
	}
	slices.SortFunc(content.Zones, func(a, b format.ZoneRecord) int { return cmp.Compare(a.ID, b.ID) })
	if err := c.manifest.write(c.env.Disk, &content, copies); err != nil {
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

package catalog

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/zone"
)

// parallelOpens is how many zones are read at once.
const parallelOpens = 8

// Found is what the manifest said of the last run.
type Found struct {
	Identity uint64
	Lap      uint64
	Clean    bool
}

// Open reads the manifest, or writes the first one, and opens all zones. It sets
// the block size and the run in env.
func Open(ctx context.Context, env *zone.Env, random io.Reader) (*Catalog, Found, error) {
	c := &Catalog{env: env, random: random}
	c.zones.Store(&map[core.ZoneID]*zone.Zone{})
	err := c.openManifest()
	if err == nil {
		err = c.openZones(ctx)
	}
	if err == nil {
		err = c.findLeftovers()
	}
	if err != nil {
		return nil, Found{}, errors.Join(err, c.Close())
	}
	return c, Found{Identity: c.manifest.header.Identity, Lap: c.content.Lap, Clean: c.content.Clean}, nil
}

func (c *Catalog) openManifest() (err error) {
	d := c.env.Disk
	if c.content, err = c.manifest.open(d); err != nil {
		return err
	}
	if c.manifest.header.Sequence == 0 {
		if c.manifest.header.Identity, err = c.newIdentity(); err != nil {
			return err
		}
		c.content = format.Manifest{BlockSize: d.Block, SegmentSize: c.env.SegmentSize, Clean: true}
		return c.manifest.write(d, &c.content)
	}
	if c.content.SegmentSize != c.env.SegmentSize {
		return fmt.Errorf("the logs were written with a segment size of %d bytes, not %d: set the segment size back, or export the chunks and import them into a new store",
			c.content.SegmentSize, c.env.SegmentSize)
	}
	if c.content.BlockSize < d.Block {
		return fmt.Errorf("the logs were written in blocks of %d bytes, but this device needs %d: export the chunks on the old device and import them here",
			c.content.BlockSize, d.Block)
	}
	d.Block, c.env.Run = c.content.BlockSize, c.manifest.header.Generation
	return nil
}

func (c *Catalog) openZones(ctx context.Context) error {
	var mu sync.Mutex
	zones := *c.zones.Load()
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelOpens)
	for _, record := range c.content.Zones {
		if record.Dropped {
			continue
		}
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			z, err := zone.Open(c.env, record, c.content.Clean)
			if err != nil {
				return err
			}
			mu.Lock()
			defer mu.Unlock()
			zones[z.ID] = z
			return nil
		})
	}
	return group.Wait()
}

// findLeftovers finds the logs of the drops and creations that a crash cut short.
func (c *Catalog) findLeftovers() error {
	names, err := c.env.Disk.List()
	if err != nil {
		return err
	}
	slices.Sort(names)
	for _, name := range names {
		id, ok := format.ZoneOf(name)
		if !ok || c.Zone(id) != nil {
			continue
		}
		dropped := slices.ContainsFunc(c.content.Zones, func(r format.ZoneRecord) bool { return r.ID == id })
		if !dropped {
			if err := c.requireEmpty(name); err != nil {
				return fmt.Errorf("zone %v: %w", id, err)
			}
		}
		c.leftovers = append(c.leftovers, name)
	}
	return nil
}

func (c *Catalog) requireEmpty(name string) error {
	file, err := c.env.Disk.Open(name, disk.Secondary)
	if err != nil {
		return err
	}
	if file.Size() > 0 {
		err = file.Damage(0, "the log has data, but the manifest does not list its zone; restore the newest manifest, or move the zone's logs away")
	}
	return errors.Join(err, file.Close())
}

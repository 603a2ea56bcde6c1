package catalog

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/primary"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/zone"
)

// SegmentSizeError is the segment size of a store that is opened with another.
type SegmentSizeError int64

func (e SegmentSizeError) Error() string {
	return fmt.Sprintf("the logs were written with a segment size of %d bytes", int64(e))
}

// Open reads the manifest and opens all zones. It sets the block size and the run
// in env, and for a reader the segment size. It changes nothing, except that it
// writes the first manifest on an empty device.
func Open(ctx context.Context, env *zone.Env, random io.Reader) (*Catalog, error) {
	c := &Catalog{env: env, random: random}
	c.zones.Store(&zones{sound: map[core.ZoneID]*zone.Zone{}, damaged: map[core.ZoneID]*Damaged{}})
	err := c.openManifest()
	if err == nil {
		err = c.examine(ctx)
	}
	if err == nil {
		err = c.findLeftovers()
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (c *Catalog) openManifest() (err error) {
	d := c.env.Disk
	var flaw error
	if c.content, flaw, err = c.manifest.open(d); err != nil {
		return err
	}
	if c.manifest.header.Sequence == 0 {
		return c.initialize()
	}
	if flaw != nil && c.content.Clean && c.manifest.header.Generation > 0 { // Otherwise a crash may have torn it.
		c.Flaws = append(c.Flaws, flaw)
	}
	if c.env.ReadOnly {
		c.env.SegmentSize = c.content.SegmentSize
	}
	if c.content.SegmentSize != c.env.SegmentSize {
		return SegmentSizeError(c.content.SegmentSize)
	}
	if c.content.BlockSize < d.Block {
		return fmt.Errorf("the logs were written in blocks of %d bytes, but this device needs %d: export the chunks on the old device and import them here",
			c.content.BlockSize, d.Block)
	}
	d.Block, c.env.Run = c.content.BlockSize, c.manifest.header.Generation
	if c.env.ReadOnly {
		return nil
	}
	return c.manifest.sync()
}

func (c *Catalog) initialize() (err error) {
	if c.env.ReadOnly {
		return fmt.Errorf("the device has no logs of ramkeep: %w", core.ErrNotFound)
	}
	if c.manifest.header.Identity, err = c.newIdentity(); err != nil {
		return err
	}
	c.content = format.Manifest{BlockSize: c.env.Disk.Block, SegmentSize: c.env.SegmentSize, Clean: true}
	return c.manifest.write(c.env.Disk, &c.content, bothCopies)
}

// Crashed reports whether the last run ended without closing the logs. It is
// meant for the time before BeginRun.
func (c *Catalog) Crashed() bool { return !c.content.Clean }

// BeginRun makes void whatever the last run left beyond the sound zones'
// checkpoints, and returns the primary log's new lap. A damaged zone stays as it
// is, and gets a copy of what only the primary log had of it.
func (c *Catalog) BeginRun(usePrimary bool) (lap uint64, err error) {
	for _, d := range c.AllDamaged() {
		if d.unsaved {
			if d.Record.TailSize, err = primary.Save(c.env.Disk, savedSlices(d.Record), d.Slices); err != nil {
				return 0, err
			}
		}
		d.Slices, d.unsaved = nil, false
	}
	if err := c.env.Disk.Remove(c.leftovers...); err != nil {
		return 0, err
	}
	c.mu.Lock()
	c.content.Zones, c.content.Clean, c.content.LapInUse = nil, false, usePrimary
	c.manifest.header.Generation++
	c.env.Run = c.manifest.header.Generation
	c.mu.Unlock()
	if lap, err = c.NextLap(); err != nil {
		return 0, err
	}
	return lap, c.env.Disk.Remove(c.needless...)
}

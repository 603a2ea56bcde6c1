package catalog

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/primary"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/zone"
)

// parallelOpens is how many zones are read at once.
const parallelOpens = 8

// patient is a zone under examination.
type patient struct {
	record format.ZoneRecord
	zone   *zone.Zone // Nil if it could not be opened.
	damage error
	// crashed says that the last run crashed with the zone open. Then slices are
	// from the primary log, and the last of them was in the frame at lastFrame.
	crashed   bool
	slices    []format.Slice
	lastFrame int64
}

// examine opens all zones, and sorts them into sound and damaged ones. It only
// reads.
func (c *Catalog) examine(ctx context.Context) error {
	if lap, ok := primary.LapOf(c.env.Disk); ok && (lap.Identity != c.Identity() || lap.Number > c.content.Lap) {
		return staleManifest(format.Primary)
	}
	var patients []*patient
	for _, record := range c.content.Zones {
		if !record.Dropped {
			p := &patient{record: record, crashed: !c.content.Clean && !record.SetAside, lastFrame: -1}
			if p.crashed {
				p.record.CrashedRun = c.env.Run
			}
			patients = append(patients, p)
		}
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelOpens)
	for _, p := range patients {
		group.Go(func() error { return c.admit(ctx, p) })
	}
	err := group.Wait()
	var loss primary.Loss
	if err == nil && !c.content.Clean && c.content.LapInUse {
		loss, err = c.replayPrimary(patients)
	}

	all := c.zones.Load()
	for _, p := range patients {
		if err == nil {
			c.diagnose(p, loss)
		}
		if p.damage == nil && p.zone != nil {
			all.sound[p.record.ID] = p.zone
			continue
		}
		if p.zone != nil {
			err = errors.Join(err, p.zone.Close())
		}
		p.record.SetAside = true
		if p.crashed && p.record.LostInPrimary != 0 && loss.Err.Err != nil && !c.env.ReadOnly && err == nil {
			// Going on would overwrite what the next try might read.
			err = fmt.Errorf("%w; try again, or salvage the chunks", loss.Err)
		}
		all.damaged[p.record.ID] = &Damaged{Record: p.record, Err: p.damage, Slices: p.slices, unsaved: p.crashed}
	}
	return err
}

func (c *Catalog) admit(ctx context.Context, p *patient) (err error) {
	if err := ctx.Err(); err != nil {
		return err
	}
	p.zone, err = zone.Open(c.env, p.record, p.record.CrashedRun)
	switch {
	case errors.Is(err, zone.ErrNewerThanManifest):
		return staleManifest("zone " + p.record.ID.String())
	case errors.As(err, new(*core.DamageError)):
		p.damage = err
	case err != nil:
		return zone.Wrap(p.record.ID, err)
	}
	if !p.crashed && p.record.CrashedRun != 0 {
		loss, err := primary.Replay(c.env.Disk, savedSlices(p.record), p.take)
		if p.damage == nil && loss.Err != nil {
			p.damage = loss.Err
		}
		return err
	}
	return nil
}

func savedSlices(record format.ZoneRecord) primary.Lap {
	return primary.Lap{Log: format.TailName(record.ID), Identity: record.Identity, Durable: record.TailSize}
}

func staleManifest(evidence string) error {
	return &core.DamageError{Log: format.ManifestA, Reason: fmt.Sprintf(
		"the manifest does not know what %s holds, so it is old or another store's; restore the newest, or salvage the chunks", evidence)}
}

func (c *Catalog) replayPrimary(patients []*patient) (primary.Loss, error) {
	byIdentity := make(map[uint64]*patient, len(patients))
	for _, p := range patients {
		byIdentity[p.record.Identity] = p
	}
	lap := primary.Lap{Log: format.Primary, Identity: c.Identity(), Number: c.content.Lap, Durable: c.content.PrimaryDurable}
	loss, err := primary.Replay(c.env.Disk, lap, func(frame int64, slice format.Slice) {
		if p := byIdentity[slice.Zone]; p != nil { // Otherwise it was dropped.
			p.take(frame, slice)
		}
	})
	if loss.Err != nil {
		c.Flaws, c.PrimaryDamaged = append(c.Flaws, loss.Err), true
	}
	return loss, err
}

// take keeps a slice, unless the secondary log has it.
func (p *patient) take(frame int64, slice format.Slice) {
	p.lastFrame = frame
	if p.zone == nil || slice.Offset >= p.zone.Log.End() {
		slice.Entries = bytes.Clone(slice.Entries)
		p.slices = append(p.slices, slice)
	}
}

// diagnose completes a zone's stream, and decides whether that is all of it.
func (c *Catalog) diagnose(p *patient, loss primary.Loss) {
	var end uint64
	whole := p.damage == nil
	if whole && p.record.CrashedRun != 0 {
		end, p.damage = p.zone.Continue(p.slices)
	}
	if p.crashed && loss.Err != nil {
		// Only a later witness can say what the lost frames had of this zone.
		witnessed := loss.End <= c.content.PrimaryDurable || p.lastFrame >= loss.End
		gap := slices.ContainsFunc(p.slices, func(s format.Slice) bool { return s.Offset > end })
		if !witnessed || whole && (gap || p.damage != nil) {
			p.record.LostInPrimary = 1 + uint64(loss.Err.Offset)
		}
	}
	if at := p.record.LostInPrimary; at != 0 {
		p.damage = &core.DamageError{Log: format.Primary, Offset: int64(at - 1), Reason: "frames were lost that may have had the zone's last writes"}
	}
	for _, slice := range p.slices {
		p.record.Durable = max(p.record.Durable, slice.Durable)
	}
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
		switch {
		case !ok || c.Damaged(id) != nil:
		case c.Zone(id) != nil:
			if name == format.TailName(id) {
				c.needless = append(c.needless, name)
			}
		default:
			if err := c.requireLeftover(id, name); err != nil {
				return err
			}
			c.leftovers = append(c.leftovers, name)
		}
	}
	return nil
}

// requireLeftover makes sure that a log is empty, or of the very zone that was dropped.
func (c *Catalog) requireLeftover(id core.ZoneID, name string) error {
	file, err := c.env.Disk.Open(name, disk.Secondary)
	if err != nil {
		return err
	}
	first, known := file.FirstFrame()
	dropped := slices.ContainsFunc(c.content.Zones, func(r format.ZoneRecord) bool {
		return r.ID == id && (!known || first.Identity == r.Identity)
	})
	if file.Size() > 0 && !dropped {
		err = staleManifest("the log " + name)
	}
	return errors.Join(err, file.Close())
}

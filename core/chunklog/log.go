// Package chunklog is ramkeep's log engine. It stores the writes and deletes of
// chunks on a [core.Device], by backup zone, and recovers the chunks after a
// crash. It keeps no chunk in RAM, and no index of them.
//
// [Open] takes a Device, such as the one that Open of package backends/direct
// returns. [Log.CreateZone] makes a zone to append to.
//
// [Log.Append] copies a batch into the write buffer and returns its position.
// [Log.Wait] returns once that position is durable. Callers may append on and wait
// later; all who wait at one time share one write and one sync. After a crash, each
// zone holds a prefix of its writes that includes all that were waited for.
package chunklog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/catalog"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/flush"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/primary"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/reorg"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/scrub"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/stall"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/wake"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/writebuffer"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/zone"
)

// ErrFailed is wrapped by the errors of a [Log] after a write or sync on its
// device has failed, or its storage was removed. Nothing more is acknowledged until
// it is opened again.
var ErrFailed = disk.ErrFailed

// ErrDeviceStalled is wrapped by the error of [Log.Stalled] if it is a call of the
// device that has not returned, rather than one part of the log waiting for another.
var ErrDeviceStalled = stall.ErrDevice

// ErrVisitorStalled is wrapped by the error of [Log.Stalled] if work waits for a
// recovery whose visitor does not return. The cause then lies outside the log.
var ErrVisitorStalled = stall.ErrVisitor

// Log is the logs of one device. It is safe for concurrent use.
type Log struct {
	options   Options
	unchained int // options.longestUnchained()
	env       *zone.Env
	catalog   *catalog.Catalog
	primary   *primary.Log
	ring      *writebuffer.Ring
	flusher   *flush.Flusher
	reorg     *reorg.Scheduler
	scrub     *scrub.Scrubber
	counters  counters
	// stopPresenceChecks ends the checks that the device's storage is still there.
	stopPresenceChecks func()
	recoveries         *recoveries

	admin  wake.Mutex // Locked to create and drop zones, and to close.
	closed bool
}

// Options returns the options in force, with defaults filled in.
func (l *Log) Options() Options { return l.options }

// ID returns a random number that was drawn when the logs were first made. It tells
// one store from another.
func (l *Log) ID() uint64 { return l.catalog.Identity() }

// CreateZone durably adds an empty zone, or fails with [core.ErrExists]. The
// label is the caller's to choose, and comes back from [Log.Zones].
func (l *Log) CreateZone(id core.ZoneID, label []byte) error {
	l.admin.Lock()
	defer l.admin.Unlock()
	err := l.checkLabel(label)
	if err == nil {
		err = l.catalog.Create(id, label)
	}
	return zoneError("create", id, err)
}

// DropZone durably removes a zone, sound or damaged, and frees its space.
// Recoveries of the zone that are under way fail.
func (l *Log) DropZone(id core.ZoneID) error {
	l.admin.Lock()
	defer l.admin.Unlock()
	z := l.catalog.Zone(id)
	switch {
	case l.closed:
		return zoneError("drop", id, core.ErrClosed)
	case z != nil:
		z.Shut(core.ErrNotFound)
		if err := l.flusher.Forget(z); err != nil {
			return zoneError("drop", id, err)
		}
	case l.catalog.Damaged(id) == nil:
		return zoneError("drop", id, core.ErrNotFound)
	}
	return zoneError("drop", id, l.catalog.Drop(id))
}

// Zone describes a zone.
type Zone struct {
	_ struct{}

	ID    core.ZoneID
	Label []byte
	// LoggedBytes counts all entries that were ever logged, also before the last
	// Open. It covers at least the durable ones. So if it is what it was after a
	// Sync, the zone has not changed since.
	LoggedBytes int64
	// Segments is the number of segments in use.
	Segments int
	// UsedBytes is the size of what they hold, live or dead.
	UsedBytes int64
	// ReservedBytes is the space that the secondary log takes on the device.
	ReservedBytes int64
	// Utilization is UsedBytes as a share of the secondary log's budget: twice
	// the zone size, or twice the live bytes if those are more.
	Utilization float64
	// Err is the damage that was found in the zone, or else why its last
	// reorganization failed, or nil. A zone that Open found damaged can only be
	// dropped; one that is found so later goes on taking writes.
	Err error
}

// Zone describes one zone, and reports whether it exists.
func (l *Log) Zone(id core.ZoneID) (Zone, bool) {
	if z := l.catalog.Zone(id); z != nil {
		return describe(z), true
	}
	if d := l.catalog.Damaged(id); d != nil {
		return describeDamaged(d), true
	}
	return Zone{}, false
}

// Zones lists the zones in order of ID. It also works after Close.
func (l *Log) Zones() []Zone {
	var zones []Zone
	for _, z := range l.catalog.Zones() {
		zones = append(zones, describe(z))
	}
	for _, d := range l.catalog.AllDamaged() {
		zones = append(zones, describeDamaged(d))
	}
	slices.SortFunc(zones, func(a, b Zone) int { return cmp.Compare(a.ID, b.ID) })
	return zones
}

func describe(z *zone.Zone) Zone {
	used := z.Log.Used()
	return Zone{
		ID:            z.ID,
		Label:         slices.Clone(z.Record().Label),
		LoggedBytes:   int64(z.Logged()),
		Segments:      z.Log.Segments(),
		UsedBytes:     used,
		ReservedBytes: z.Log.Reserved(),
		Utilization:   float64(used) / float64(z.Log.Budget()),
		Err:           z.Err(),
	}
}

func describeDamaged(d *catalog.Damaged) Zone {
	return Zone{ID: d.Record.ID, Label: slices.Clone(d.Record.Label), Err: d.Err}
}

// Wait returns once the batch at a position, and all before it in any zone, are
// durable. It starts a flush at once if they are not on their way.
func (l *Log) Wait(ctx context.Context, position Position) error {
	return l.flusher.Wait(ctx, uint64(position))
}

// Sync returns once all batches appended so far are durable.
func (l *Log) Sync(ctx context.Context) error { return l.flusher.Wait(ctx, l.ring.Head()) }

// Err returns the error that stopped the log, which wraps [ErrFailed], or nil. It also
// wraps [core.ErrRemoved] if the device's files were removed, renamed or replaced.
func (l *Log) Err() error { return l.env.Disk.Err() }

// Failed returns a channel that is closed when [Log.Err] is no longer nil.
func (l *Log) Failed() <-chan struct{} { return l.env.Disk.Failed() }

// Health returns nil if all is well. Otherwise it returns the error that stopped
// the log, or else those of its zones.
func (l *Log) Health() error {
	if err := l.Err(); err != nil {
		return err
	}
	var errs []error
	for _, z := range l.Zones() {
		errs = append(errs, zone.Wrap(z.ID, z.Err))
	}
	return errors.Join(errs...)
}

// Stalled returns nil unless some work is pending and has made no progress for at
// least limit. The error then says what the log waits for, and for how long: a
// call of the device, a flush, room in the write buffer, a reorganization, the
// selector, or a recovery that holds up other work.
//
// A log that is idle, or refuses writes because its device is full, is not
// stalled. Nor is one on a slow device, as long as the device answers its oldest
// call within each limit. A slow recovery makes progress whenever its visitor has
// taken 256 chunks or a frame of them. A stall can end by itself, unlike a failure.
//
// Stalled never waits for the device. Neither do [Log.Err], [Log.Health],
// [Log.Stats], [Log.Zone], [Log.Zones], [Log.Segments] and [Log.Full].
func (l *Log) Stalled(limit time.Duration) error { return l.env.Disk.Watch.Stalled(limit) }

// Close makes all appended batches durable and releases the log, but not its
// device. Recoveries under way fail. Closing again does nothing.
func (l *Log) Close() error {
	l.admin.Lock()
	defer l.admin.Unlock()
	if l.closed {
		return nil
	}
	l.closed = true
	for _, z := range l.catalog.Zones() {
		z.Shut(core.ErrClosed)
	}
	l.stopPresenceChecks()
	l.scrub.Stop()
	l.reorg.Stop()
	l.flusher.Stop()
	l.stopWriting()
	err := l.Err()
	if err == nil {
		err = l.catalog.EndRun()
	}
	return errors.Join(err, l.release())
}

func zoneError(doing string, id core.ZoneID, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s zone %v: %w", doing, id, err)
}

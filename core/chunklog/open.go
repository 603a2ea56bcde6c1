package chunklog

import (
	"context"
	"errors"
	"fmt"
	"runtime"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/catalog"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/commit"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/flush"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/primary"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/reorg"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/secondary"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/wake"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/writebuffer"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/zone"
)

// Open opens the logs on a device, or starts them on an empty one. After a crash
// it reads what each zone logged since its last checkpoint, and discards what was
// torn. It fails with a [*core.DamageError] if it finds damage.
//
// The context bounds only this call. The device must stay open until
// [Log.Close], and must not be used by anything else.
func Open(ctx context.Context, device core.Device, options Options) (*Log, error) {
	if err := options.Validate(); err != nil {
		return nil, err
	}
	o := options.withDefaults()
	d := disk.New(device, func(err error) { o.Logger.Error("the log has failed", "error", err) })
	l := &Log{options: o, unchained: o.longestUnchained(), recoveries: make(chan struct{}, runtime.GOMAXPROCS(0)+1)}

	bell := wake.NewBell()
	// Enough for a whole write buffer in flight, and one frame being filled.
	writer, err := commit.NewWriter(d, o.WriteBufferSize+o.SegmentSize+2*primary.FullFrame, bell.Ring)
	if err != nil {
		return nil, err
	}
	l.env = &zone.Env{
		Env:         secondary.Env{Disk: d, Writer: writer, SegmentSize: o.SegmentSize, Budget: 2 * o.ZoneSize, Checksums: o.Checksums, Now: o.Now},
		Checkpoints: commit.NewQueue(),
		EpochBytes:  uint64(o.ZoneSize / 4),
		Timestamps:  o.Timestamps,
	}
	if l.ring, err = writebuffer.New(o.WriteBufferSize, bell); err == nil {
		err = l.load(ctx)
	}
	if err != nil {
		l.stopWriting()
		return nil, fmt.Errorf("open the logs: %w", errors.Join(err, l.release()))
	}

	config := flush.Config{
		Env: l.env, Catalog: l.catalog, Ring: l.ring, Wake: bell,
		Threshold: o.threshold(), Interval: o.FlushInterval, VersionBudget: o.VersionBufferBudget,
	}
	if o.Mode == TwoLevel {
		config.Primary = l.primary
	}
	l.flusher = flush.Start(config)
	l.reorg = reorg.Start(reorg.Config{
		Policy: reorg.Policy{Activation: o.Activation, Prompt: o.Prompt}, Env: l.env, Selector: o.Selector, Logger: o.Logger,
		Zones: l.catalog.Zones, Checkpoint: l.flusher.Checkpoint, Recovering: func() bool { return len(l.recoveries) > 0 },
	})
	return l, nil
}

// load opens all logs, brings them to a checkpoint, and begins a new run.
func (l *Log) load(ctx context.Context) (err error) {
	var found catalog.Found
	if l.catalog, found, err = catalog.Open(ctx, l.env, l.options.Rand); err != nil {
		return err
	}
	l.primary, err = primary.Open(l.env.Disk, l.env.Writer, found.Identity, l.options.PrimaryLogSize, found.Clean)
	if err != nil {
		return err
	}
	// Enough for the writes in flight, and for reorganization's working room.
	if err := l.env.Disk.OpenReserve(l.options.WriteBufferSize + 4*l.options.SegmentSize + 2*mib); err != nil {
		return err
	}
	if !found.Clean {
		if err := l.repair(found.Lap); err != nil {
			return err
		}
	}
	if err := l.primary.Sync(); err != nil {
		return err
	}
	lap, err := l.catalog.BeginRun()
	if err != nil {
		return err
	}
	l.primary.Restart(lap)
	l.primary.Shrink()
	l.env.Disk.RefillReserve()
	return l.Err()
}

// repair completes the zones from the primary log after a crash. It writes
// nothing unless all of them are free of damage.
func (l *Log) repair(lap uint64) error {
	zones := l.catalog.Zones()
	byIdentity := make(map[uint64]*zone.Zone, len(zones))
	for _, z := range zones {
		byIdentity[z.Identity()] = z
	}
	err := l.primary.Replay(lap, func(slice format.Slice) {
		if z := byIdentity[slice.Zone]; z != nil { // Otherwise it was dropped.
			z.Continue(slice)
		}
	})
	for _, z := range zones {
		if err == nil {
			err = z.Check()
		}
	}
	for _, z := range zones {
		if err == nil {
			err = z.Repair()
		}
	}
	if err != nil {
		return err
	}

	settled := make(chan struct{})
	l.env.Checkpoints.After(l.env.Writer, func() { close(settled) })
	if err := l.env.Writer.Drain(); err != nil {
		return err
	}
	<-settled
	if l.Err() == nil {
		l.options.Logger.Info("the logs were not closed cleanly, and are whole again", "zones", len(zones))
	}
	return l.Err()
}

// stopWriting waits for all that is in flight, and ends the writing goroutines.
func (l *Log) stopWriting() {
	l.env.Writer.Close()
	l.env.Checkpoints.Close()
}

// release frees whatever Open got as far as taking.
func (l *Log) release() error {
	errs := []error{l.env.Disk.CloseReserve()}
	if l.ring != nil {
		l.ring.Close()
	}
	if l.primary != nil {
		errs = append(errs, l.primary.Close())
	}
	if l.catalog != nil {
		errs = append(errs, l.catalog.Close())
	}
	return errors.Join(errs...)
}

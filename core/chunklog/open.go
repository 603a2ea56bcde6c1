package chunklog

import (
	"context"
	"errors"
	"fmt"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/catalog"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/commit"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/flush"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/primary"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/reorg"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/scrub"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/secondary"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/wake"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/writebuffer"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/zone"
)

// Open opens the logs on a device, or starts them on an empty one. After a crash
// it reads what each zone logged since its last checkpoint, and discards what was
// torn. A damaged zone is set aside unchanged: [Log.Zones] gives its error, and the
// others work. Open fails with a [*core.DamageError] only if the manifest is lost or
// out of date, or if the primary log cannot be read.
//
// The context bounds only this call. The device must stay open until
// [Log.Close], and must not be used by anything else.
func Open(ctx context.Context, device core.Device, options Options) (*Log, error) {
	if err := options.Validate(); err != nil {
		return nil, err
	}
	o := options.withDefaults()
	d := disk.New(device, func(err error) { o.Logger.Error("the log has failed", "error", err) })
	l := &Log{options: o, unchained: o.longestUnchained(), recoveries: newRecoveries(d)}

	bell := wake.NewBell()
	// Enough for a whole write buffer in flight, and one frame being filled.
	writer, err := commit.NewWriter(d, o.WriteBufferSize+o.SegmentSize+min(2*primary.FullFrame, o.PrimaryLogSize), bell.Ring)
	if err != nil {
		return nil, err
	}
	l.env = &zone.Env{
		Env:         secondary.Env{Disk: d, Writer: writer, SegmentSize: o.SegmentSize, Budget: 2 * o.ZoneSize, Checksums: o.Checksums, Now: o.Now},
		Checkpoints: commit.NewQueue(),
		EpochBytes:  uint64(o.ZoneSize / 4),
		Timestamps:  o.Timestamps,
		Logger:      o.Logger,
	}
	l.ring, err = writebuffer.New(o.WriteBufferSize, bell, &d.Watch, o.FlushInterval)
	if err == nil {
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
		Policy: reorg.Policy{Activation: o.Activation, Prompt: o.Prompt}, Env: l.env, Selector: o.Selector,
		Zones: l.catalog.Zones, Checkpoint: l.flusher.Checkpoint, Recovering: l.recoveries.underWay,
	})
	l.scrub = scrub.Start(scrub.Config{Env: l.env, Catalog: l.catalog, Interval: o.ScrubInterval, Rate: o.ScrubRate, Released: l.reorg.Wake})
	l.stopPresenceChecks = d.WatchPresence()
	return l, nil
}

// load opens all logs, brings them to a checkpoint, and begins a new run.
func (l *Log) load(ctx context.Context) (err error) {
	l.catalog, err = catalog.Open(ctx, l.env, l.options.Rand)
	if stored, ok := errors.AsType[catalog.SegmentSizeError](err); ok {
		return &OptionError{Field: "SegmentSize", Reason: fmt.Sprintf(
			"must be %s, as when the logs were written: set it back, or export the chunks and import them into a new store", sizeText(int64(stored)))}
	} else if err != nil {
		return err
	}
	l.report()
	if err := l.env.Disk.OpenReserve(l.options.SegmentSize); err != nil {
		return err
	}
	if err := l.repair(); err != nil {
		return err
	}
	// The primary log must exist before a manifest relies on it. But making a lost
	// one anew would hide the loss, until a manifest has recorded what it cost.
	if !l.catalog.PrimaryDamaged {
		if err := l.openPrimary(); err != nil {
			return err
		}
	}
	lap, err := l.catalog.BeginRun(l.options.Mode == TwoLevel)
	if err == nil && l.primary == nil {
		err = l.openPrimary()
	}
	if err != nil {
		return err
	}
	l.primary.Restart(lap)
	l.primary.Shrink()
	l.env.Disk.RefillReserve()
	l.env.Disk.SyncReserve()
	if l.catalog.PrimaryDamaged {
		return l.primary.Sync()
	}
	return l.Err()
}

func (l *Log) openPrimary() (err error) {
	if l.primary, err = primary.Open(l.env.Disk, l.env.Writer, l.catalog.Identity(), l.options.PrimaryLogSize); err != nil {
		return err
	}
	return l.primary.Sync()
}

// report logs what the examination of the logs has found.
func (l *Log) report() {
	logger := l.options.Logger
	if l.catalog.Crashed() {
		logger.Info("the logs were not closed; restoring them to their last durable state")
	}
	for _, flaw := range l.catalog.Flaws {
		logger.Error("found damage", "error", flaw)
	}
	for _, d := range l.catalog.AllDamaged() {
		logger.Error("a damaged zone is set aside", "zone", d.Record.ID.String(), "error", d.Err)
	}
}

// repair brings the zones that a crash left open to a durable checkpoint.
func (l *Log) repair() error {
	for _, z := range l.catalog.Zones() {
		if err := z.Repair(); err != nil {
			return err
		}
	}
	settled := make(chan struct{})
	l.env.Checkpoints.After(l.env.Writer, func() { close(settled) })
	if err := l.env.Writer.Drain(); err != nil {
		return err
	}
	<-settled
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

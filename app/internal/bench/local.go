package bench

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

// Local is a log in this process.
type Local struct {
	*chunklog.Log
	device  core.Device
	watcher *watcher // nil except during the updates
}

// OpenLocal starts a log on a device, which must be empty.
func OpenLocal(ctx context.Context, device core.Device, options chunklog.Options) (*Local, error) {
	names, err := device.List()
	if err != nil {
		return nil, err
	}
	if len(names) > 0 {
		return nil, fmt.Errorf("the device holds %d logs: the benchmark needs an empty one", len(names))
	}
	log, err := chunklog.Open(ctx, device, options)
	if err != nil {
		return nil, err
	}
	return &Local{Log: log, device: device}, nil
}

// CreateZone adds a zone.
func (l *Local) CreateZone(_ context.Context, id core.ZoneID) error { return l.Log.CreateZone(id, nil) }

// Append logs a batch.
func (l *Local) Append(ctx context.Context, zone core.ZoneID, b *chunklog.Batch) error {
	_, err := l.Log.Append(ctx, zone, b)
	return err
}

// BeginUpdates implements [Target].
func (l *Local) BeginUpdates(context.Context) (diskBytes int64, err error) {
	l.watcher = watch(l.Log)
	return l.Stats().DiskBytes, nil
}

// EndUpdates implements [Target].
func (l *Local) EndUpdates(context.Context) (Reorganization, error) {
	if l.watcher == nil {
		return Reorganization{}, errors.New("the updates have not begun")
	}
	seen := l.watcher.stop()
	l.watcher = nil
	return seen, nil
}

// Finish implements [Target].
func (l *Local) Finish(ctx context.Context, spec Spec, progress *Progress) (Outcome, error) {
	if err := l.Log.Close(); err != nil {
		return Outcome{}, err
	}
	outcome := Outcome{DiskBytes: l.Stats().DiskBytes, LogRAM: PeakRAM()}

	recovered := NewRecovered(spec, l.Options().ZoneSize)
	defer recovered.Close()
	start := time.Now()
	log, err := chunklog.Open(ctx, l.device, l.Options())
	if err != nil {
		return Outcome{}, err
	}
	l.Log = log
	err = log.RecoverAll(ctx, func(zone chunklog.Zone) func(chunklog.Chunk) error {
		store := recovered.store(zone.ID)
		return func(c chunklog.Chunk) error { return store.Put(c.ID, c.Value) }
	})
	if err != nil {
		return Outcome{}, err
	}
	outcome.Recover = NewPhase(spec.Chunks, start)

	progress.begin("verifying", 0)
	outcome.Mismatch = recovered.Compare()
	return outcome, nil
}

// Close closes the log, and leaves the device empty again.
func (l *Local) Close() error {
	if l.watcher != nil { // the updates failed
		l.watcher.stop()
		l.watcher = nil
	}
	closed := l.Log.Close()
	names, err := l.device.List()
	for _, name := range names {
		err = errors.Join(err, l.device.Remove(name))
	}
	return errors.Join(closed, err)
}

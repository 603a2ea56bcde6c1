package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/core/memstore"
)

// Local is a log in this process.
type Local struct {
	*chunklog.Log
	device core.Device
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
func (l *Local) CreateZone(_ context.Context, id core.ZoneID, label []byte) error {
	return l.Log.CreateZone(id, label)
}

// Finish implements [Target].
func (l *Local) Finish(ctx context.Context, spec Spec, progress *Progress) (Outcome, error) {
	if err := l.Log.Close(); err != nil {
		return Outcome{}, err
	}
	outcome := Outcome{DiskBytes: l.Stats().DiskBytes}

	stores := map[core.ZoneID]*memstore.Store{}
	defer func() {
		for _, store := range stores {
			store.Close()
		}
	}()
	start := time.Now()
	log, err := chunklog.Open(ctx, l.device, l.Options())
	if err != nil {
		return Outcome{}, err
	}
	l.Log = log
	err = log.RecoverAll(ctx, func(zone chunklog.Zone) func(chunklog.Chunk) error {
		store := memstore.New()
		stores[zone.ID] = store
		return func(c chunklog.Chunk) error { return store.Put(c.ID, c.Value) }
	})
	if err != nil {
		return Outcome{}, err
	}
	outcome.Recover = newPhase(spec.Chunks, start)

	progress.begin("verifying", 0)
	outcome.Mismatch = compare(stores, newLayout(spec, l.Options().ZoneSize))
	return outcome, nil
}

// compare describes the first difference from what was written, if any.
func compare(stores map[core.ZoneID]*memstore.Store, l layout) string {
	if int64(len(stores)) != l.zones() {
		return fmt.Sprintf("there are %d zones, not %d", len(stores), l.zones())
	}
	want := make([]byte, l.Size)
	for zone := range l.zones() {
		store := stores[l.zoneID(zone)]
		first, end := l.bounds(zone)
		if store == nil || int64(store.Len()) != end-first {
			return fmt.Sprintf("zone %v does not have %d chunks", l.zoneID(zone), end-first)
		}
		for chunk := first; chunk < end; chunk++ {
			fill(want, chunk, 0)
			if got, ok := store.Get(chunkID(chunk)); !ok || !bytes.Equal(got, want) {
				return fmt.Sprintf("chunk %v does not have its last value", chunkID(chunk))
			}
		}
	}
	return ""
}

// Close closes the log, and leaves the device empty again.
func (l *Local) Close() error {
	closed := l.Log.Close()
	names, err := l.device.List()
	for _, name := range names {
		err = errors.Join(err, l.device.Remove(name))
	}
	return errors.Join(closed, err)
}

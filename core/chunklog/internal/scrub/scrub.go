// Package scrub reads a store's logs slowly in the background, so that damage is
// found while the masters still have the chunks.
package scrub

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/core/chunklog/internal/catalog"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/secondary"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/zone"
)

const (
	// A zone that is being reorganized or recovered is asked for again and again.
	tries    = 600
	tryPause = time.Second
)

// Config is what a Scrubber works with.
type Config struct {
	Env     *zone.Env
	Catalog *catalog.Catalog
	// Interval is the rest before each round through all logs, or negative for never.
	Interval time.Duration
	// Rate is in bytes a second.
	Rate int64
	// Released is called when a zone may be reorganized again.
	Released func()
}

// Scrubber is safe for concurrent use.
type Scrubber struct {
	Config
	stop    context.CancelFunc
	stopped chan struct{}
	bytes   atomic.Int64
}

// Start starts scrubbing.
func Start(config Config) *Scrubber {
	ctx, stop := context.WithCancel(context.Background())
	s := &Scrubber{Config: config, stop: stop, stopped: make(chan struct{})}
	go func() {
		defer close(s.stopped)
		for s.Interval > 0 && sleep(ctx, s.Interval) {
			s.round(ctx)
		}
	}()
	return s
}

// Stop ends the scrubber.
func (s *Scrubber) Stop() {
	s.stop()
	<-s.stopped
}

// Bytes returns how much has been checked.
func (s *Scrubber) Bytes() int64 { return s.bytes.Load() }

func (s *Scrubber) round(ctx context.Context) {
	if err := s.Catalog.Mend(); err != nil {
		s.Env.Logger.Error("found damage in one copy of the manifest", "error", err)
	}
	var memory secondary.Memory
	defer memory.Free()
	for _, z := range s.Catalog.Zones() {
		var checkpoint format.Checkpoint
		s.check(ctx, z, func(context.Context) (size int64, err error) {
			checkpoint, size, err = z.Versions.Verify()
			return size, err
		})
		for _, segment := range checkpoint.Segments {
			s.check(ctx, z, func(ctx context.Context) (int64, error) {
				if !z.Log.Has(&segment) {
					return 0, nil
				}
				note := func(err error) { z.NoteDamage(err) }
				return segment.Used, z.Log.Read(ctx, &memory, []format.Segment{segment}, secondary.Visitor{Damage: note})
			})
		}
	}
}

// check reads one piece of a zone, and then rests for as long as the rate asks.
// Reorganization waits only for the reading.
func (s *Scrubber) check(ctx context.Context, z *zone.Zone, read func(context.Context) (int64, error)) {
	for range tries {
		if pass, end, ok := z.BeginPass(); ok {
			size, err := read(pass)
			preempted := pass.Err() != nil
			end()
			s.Released()
			if !preempted {
				z.NoteDamage(err)
				s.bytes.Add(size)
				sleep(ctx, time.Duration(float64(size)/float64(s.Rate)*float64(time.Second)))
				return
			}
		}
		if z.Life().Err() != nil || !sleep(ctx, tryPause) {
			return
		}
	}
	s.Env.Logger.Warn("the scrub left out part of a zone that was always busy", "zone", z.ID.String())
}

// sleep reports whether it slept to the end.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

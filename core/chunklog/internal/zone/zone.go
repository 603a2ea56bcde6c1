// Package zone is a backup zone on a backup server. It gives entries their
// versions, keeps the zone's secondary log and version log in step, and
// recovers the zone's chunks from them.
package zone

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/commit"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/secondary"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/versions"
)

// Env is what all zones of a store share.
type Env struct {
	secondary.Env
	// Checkpoints writes the version logs.
	Checkpoints *commit.Queue
	// EpochBytes is the length of stream after which an epoch ends.
	EpochBytes            uint64
	Checksums, Timestamps bool
}

// Zone is an open backup zone. Its methods that write belong to the goroutine
// that drives Env.Writer.
type Zone struct {
	ID core.ZoneID
	// Log is the zone's secondary log.
	Log *secondary.Log

	env      *Env
	identity uint64
	label    []byte
	versions *versions.Log
	epoch    epoch
	tail     *tail // Set between Open and Repair, after a crash.

	entrance sync.Mutex // Held by the one caller that adds to the write buffer.
	readers  sync.RWMutex
	// life ends, with the reason, when the zone is dropped or closed.
	life context.Context
	end  context.CancelCauseFunc
}

// Create makes the logs of a new zone. On an error, some may be left.
func Create(env *Env, record format.ZoneRecord) (*Zone, error) {
	log, err := secondary.Create(&env.Env, record)
	if err != nil {
		return nil, err
	}
	versionLog, err := versions.Create(env.Disk, record)
	if err != nil {
		return nil, errors.Join(err, log.Close())
	}
	return newZone(env, record, log, versionLog), nil
}

func newZone(env *Env, record format.ZoneRecord, log *secondary.Log, versionLog *versions.Log) *Zone {
	z := &Zone{ID: record.ID, Log: log, env: env, identity: record.Identity, label: record.Label, versions: versionLog}
	z.epoch = epoch{number: versionLog.Epoch() + 1, start: log.End()}
	z.life, z.end = context.WithCancelCause(context.Background())
	return z
}

// Identity returns the number that the zone's frames and slices carry.
func (z *Zone) Identity() uint64 { return z.identity }

// Record returns the zone's row of the manifest. Any goroutine may ask.
func (z *Zone) Record() format.ZoneRecord {
	return format.ZoneRecord{ID: z.ID, Identity: z.identity, Durable: z.Log.Durable(), Epoch: z.versions.Epoch(), Label: z.label}
}

// Enter makes the caller the only one to add this zone's writes to the write
// buffer, until Leave. That keeps the parts of a chained chunk together.
func (z *Zone) Enter() error {
	z.entrance.Lock()
	if z.life.Err() != nil {
		z.entrance.Unlock()
		return context.Cause(z.life)
	}
	return nil
}

// Leave ends what a successful Enter began.
func (z *Zone) Leave() { z.entrance.Unlock() }

// Shut makes Enter and Recover fail with reason from now on, and waits for
// those who have entered or are recovering.
func (z *Zone) Shut(reason error) {
	z.entrance.Lock()
	z.end(reason)
	z.entrance.Unlock()
	z.readers.Lock()
	defer z.readers.Unlock()
}

// Close releases the zone's logs. No write to them may be in flight.
func (z *Zone) Close() error {
	z.Shut(core.ErrClosed)
	return errors.Join(z.Log.Close(), z.versions.Close())
}

// wrap names the zone in an error.
func wrap(id core.ZoneID, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("zone %v: %w", id, err)
}

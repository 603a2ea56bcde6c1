// Package zone is a backup zone on a backup server. It gives entries their
// versions, keeps the zone's secondary log and version log in step, and
// recovers the zone's chunks from them.
package zone

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"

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
	EpochBytes uint64
	Timestamps bool
	// ReadOnly says that nothing will be written, and that Writer is nil.
	ReadOnly bool
	Logger   *slog.Logger
}

// Zone is an open backup zone. Its methods that write belong to the goroutine
// that drives Env.Writer.
type Zone struct {
	ID core.ZoneID
	// Log is the zone's secondary log.
	Log      *secondary.Log
	Versions *versions.Log
	// Prompted says that a writer has asked for reorganization, so that the next
	// writers need not.
	Prompted atomic.Bool

	access
	env      *Env
	identity uint64
	label    atomic.Pointer[[]byte]
	logged   atomic.Uint64
	epoch    epoch
	tail     *tail // Set between Open and Repair, after a crash.
	health   health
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
	z := &Zone{ID: record.ID, Log: log, env: env, identity: record.Identity, Versions: versionLog}
	z.SetLabel(record.Label)
	z.epoch = epoch{number: versionLog.Epoch() + 1, start: log.End()}
	z.entrance = make(chan struct{}, 1)
	z.life, z.end = context.WithCancelCause(context.Background())
	return z
}

// Identity returns the number that the zone's frames and slices carry.
func (z *Zone) Identity() uint64 { return z.identity }

// Record returns the zone's row of the manifest. Any goroutine may ask.
func (z *Zone) Record() format.ZoneRecord {
	return format.ZoneRecord{ID: z.ID, Identity: z.identity, Durable: z.Log.Durable(), Epoch: z.Versions.Epoch(), Label: *z.label.Load()}
}

// SetLabel changes what Record returns.
func (z *Zone) SetLabel(label []byte) { z.label.Store(&label) }

// Logged returns the length of the zone's stream. Any goroutine may ask.
func (z *Zone) Logged() uint64 { return max(z.logged.Load(), z.Log.Durable()) }

// Wrap names the zone in an error.
func Wrap(id core.ZoneID, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("zone %v: %w", id, err)
}

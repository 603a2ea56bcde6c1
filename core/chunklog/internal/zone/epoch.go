package zone

import (
	"errors"

	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/versions"
)

// maxEpochEntries leaves room below format.MaxNumber for the entries that are
// packed between two looks at the count.
const maxEpochEntries = format.MaxNumber / 2

var errEpochsUsedUp = errors.New("all epochs are used up; copy the chunks to a new zone")

// epoch is the open epoch of a zone.
type epoch struct {
	number uint64
	start  uint64 // Stream offset.
	// buffer is the version buffer: the versions given in this epoch.
	buffer  versions.Table
	entries int
	// inChain is set between the first and last part of a chained chunk, whose
	// parts must share their epoch.
	inChain bool
}

// next returns the version that follows the latest one of this epoch, or 0.
func (e *epoch) next(latest format.Version, deleted bool) format.Version {
	return format.NewVersion(e.number, latest.Number()+1, deleted)
}

// VersionBytes returns the memory that the version buffer holds.
func (z *Zone) VersionBytes() int64 { return z.epoch.buffer.Bytes() }

// epochFull reports whether the epoch should end, given the bytes of entries
// that the secondary log has not been told of.
func (z *Zone) epochFull(pending int) bool {
	e := &z.epoch
	return !e.inChain && (e.entries >= maxEpochEntries || z.Log.End()+uint64(pending)-e.start >= z.env.EpochBytes)
}

// Changed reports whether a checkpoint would have anything new to say.
func (z *Zone) Changed() bool { return z.Log.End() > z.epoch.start || z.Log.Edited() }

// EndEpoch ends the epoch, if anything has changed in it, and frees the version buffer.
// It reports false, and does nothing, in the middle of a chained chunk.
func (z *Zone) EndEpoch() bool {
	if z.epoch.inChain {
		return false
	}
	if z.Changed() {
		z.turnEpoch()
	}
	z.FreeVersions()
	return true
}

// FreeVersions frees the version buffer of an epoch that has ended, or never will.
func (z *Zone) FreeVersions() { z.epoch.buffer.Free() }

// turnEpoch has the epoch's checkpoint written once its entries are durable,
// and starts the next epoch.
func (z *Zone) turnEpoch() {
	e, env := &z.epoch, z.env
	number, payload := e.number, versions.Encode(e.number, z.Log.Checkpoint(), &e.buffer)
	env.Checkpoints.After(env.Writer, func() {
		if err := z.Versions.Append(number, payload); err != nil {
			_ = env.Disk.Fail(err)
		}
	})
	if number >= format.MaxEpoch-1 {
		_ = env.Disk.Fail(Wrap(z.ID, errEpochsUsedUp))
	}
	e.buffer.Clear()
	e.number, e.start, e.entries = number+1, z.Log.End(), 0
}

package zone

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/secondary"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/versions"
)

// tail is what is learnt, after a crash, of the stream past the last checkpoint.
type tail struct {
	secondary.Break
	// slices continue the secondary log up to end.
	slices [][]byte
	end    uint64
	// unfinished is the length of a chained chunk that the stream ends in.
	unfinished int64
	err        error
}

// Open reads the state of a zone that the manifest lists, and changes nothing.
// Unless the store was closed cleanly, the zone is then given the primary log's
// slices with Continue, and must pass Check and Repair.
func Open(env *Env, record format.ZoneRecord, clean bool) (*Zone, error) {
	versionLog, checkpoint, err := versions.Open(env.Disk, record)
	if err != nil {
		return nil, wrap(record.ID, err)
	}
	log, err := secondary.Open(&env.Env, record, checkpoint)
	if err != nil {
		return nil, wrap(record.ID, errors.Join(err, versionLog.Close()))
	}
	z := newZone(env, record, log, versionLog)
	if clean {
		return z, nil
	}
	z.tail = new(tail)
	found, err := log.RollForward(z.relearn)
	if err != nil {
		return nil, wrap(record.ID, errors.Join(err, z.Close()))
	}
	found.Witnessed = max(found.Witnessed, record.Durable)
	z.tail.Break, z.tail.end = found, log.End()
	return z, nil
}

// relearn rebuilds the version buffer from entries that no checkpoint covers.
// They may span several epochs, all of which the next checkpoint then ends.
func (z *Zone) relearn(entries []byte) error {
	var e format.Entry
	decoder := format.NewDecoder(z.ID, entries)
	for decoder.Next(&e) {
		z.epoch.number = max(z.epoch.number, e.Version.Epoch())
		z.Log.Note(&e)
		if z.tail.unfinished = int64(e.Offset) + int64(len(e.Value)); e.Completes() {
			*z.epoch.buffer.Cell(e.ID), z.tail.unfinished = e.Version, 0
		}
	}
	return decoder.Err()
}

// Continue takes the zone's next slice from the primary log. It keeps the slice
// only if the stream goes on with it.
func (z *Zone) Continue(slice format.Slice) {
	t := z.tail
	t.Witnessed = max(t.Witnessed, slice.Durable)
	if slice.Offset != t.end || t.err != nil {
		return
	}
	if err := z.relearn(slice.Entries); err != nil {
		t.err = &core.DamageError{Log: format.Primary, Reason: err.Error()}
		return
	}
	t.slices = append(t.slices, bytes.Clone(slice.Entries))
	t.end += uint64(len(slice.Entries))
}

// Check reports damage if the stream ends before a point that was durable.
func (z *Zone) Check() error {
	t := z.tail
	if t.err == nil && t.Witnessed > t.end {
		t.err = z.Log.Damage(t.Offset,
			fmt.Sprintf("the entries break off after %d bytes, but %d were durable", t.end, t.Witnessed))
	}
	return wrap(z.ID, t.err)
}

// Repair writes the slices to the secondary log, and ends the crashed run's last
// epoch. All is durable once the open round and its checkpoint are.
func (z *Zone) Repair() error {
	if err := z.Versions.Repair(); err != nil {
		return wrap(z.ID, err)
	}
	for _, entries := range z.tail.slices {
		z.Log.Buffer(entries, int(z.env.SegmentSize/4))
	}
	z.Log.Suspect(z.tail.unfinished)
	z.tail = nil
	z.EndEpoch()
	return nil
}

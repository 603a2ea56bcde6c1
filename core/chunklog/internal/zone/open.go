package zone

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/secondary"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/versions"
)

// skippedEpochs is more than can have been in flight at a crash.
const skippedEpochs = 1 << 16

// ErrNewerThanManifest reports a zone with writes that its record cannot know of.
var ErrNewerThanManifest = errors.New("the zone is newer than the manifest")

// tail is what is learnt, after a crash, of the stream past the last checkpoint.
type tail struct {
	secondary.Break
	// slices continue the secondary log up to end.
	slices [][]byte
	end    uint64
	// unfinished is the length of a chained chunk that the stream ends in.
	unfinished int64
}

// Open reads the state of a zone that the manifest lists, and changes nothing. If
// a run crashed with the zone open, it is rolled forward through that run's frames,
// and must then pass Continue and, before it is written to, Repair.
func Open(env *Env, record format.ZoneRecord, crashedRun uint64) (*Zone, error) {
	versionLog, checkpoint, err := versions.Open(env.Disk, record)
	if err != nil {
		return nil, err
	}
	log, err := secondary.Open(&env.Env, record, checkpoint)
	if err != nil {
		return nil, errors.Join(err, versionLog.Close())
	}
	z := newZone(env, record, log, versionLog)
	if log.WrittenAfter(env.Run) || crashedRun == 0 && !record.SetAside && versionLog.Epoch() > record.Epoch {
		return nil, errors.Join(ErrNewerThanManifest, z.Close())
	}
	if crashedRun != 0 {
		z.tail = new(tail)
		if err = cmp.Or(log.CheckSize(), versionLog.CheckSize()); err == nil {
			z.tail.Break, err = log.RollForward(crashedRun, z.relearn)
		}
		z.tail.Witnessed, z.tail.end = max(z.tail.Witnessed, record.Durable), log.End()
	} else if err = log.CheckSize(); env.ReadOnly && z.NoteDamage(err) {
		err = nil // A reader can still tell exactly what is lost.
	}
	if err != nil {
		return nil, errors.Join(err, z.Close())
	}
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

// Continue extends the stream by those of its slices that follow without a gap,
// and keeps them. It returns the stream's length, and reports damage if more than
// that was durable.
func (z *Zone) Continue(slices []format.Slice) (uint64, error) {
	t := z.tail
	for _, slice := range slices {
		if t.Witnessed = max(t.Witnessed, slice.Durable); slice.Offset != t.end {
			continue
		}
		if err := z.relearn(slice.Entries); err != nil {
			return t.end, &core.DamageError{Log: format.Primary, Reason: err.Error()}
		}
		t.slices = append(t.slices, slice.Entries)
		t.end += uint64(len(slice.Entries))
	}
	if t.Witnessed > t.end {
		return t.end, z.Log.Damage(t.Offset, fmt.Sprintf("the entries break off after %d bytes, but %d were durable", t.end, t.Witnessed))
	}
	return t.end, nil
}

// Repair writes the slices to the secondary log, and ends the crashed run's last
// epoch. All is durable once the open round and its checkpoint are.
func (z *Zone) Repair() error {
	if z.tail == nil {
		return nil
	}
	if err := z.Versions.Repair(); err != nil {
		return Wrap(z.ID, err)
	}
	for _, entries := range z.tail.slices {
		z.Log.Buffer(entries, int(z.env.SegmentSize/4))
	}
	z.Log.Suspect(z.tail.unfinished)
	if z.tail.Leftovers {
		// A salvage must never take a discarded entry for one written from now on.
		z.epoch.number += skippedEpochs
		z.Log.Touch()
	}
	z.tail = nil
	z.EndEpoch()
	return nil
}

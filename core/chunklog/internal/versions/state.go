package versions

import (
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

// State is a zone as of one checkpoint: all that its version log says up to
// there. The zero value is that of a new zone.
type State struct {
	format.Checkpoint
	// Latest has the last version of each chunk. A chunk that it lacks does not
	// exist, so an entry is live only if it has exactly that version.
	Latest Table
	// SamplesOf has all samples of each segment, by its number.
	SamplesOf map[uint64][]format.Sample

	read prefix
}

// Reset empties the state and keeps its memory.
func (s *State) Reset() {
	s.Latest.Clear()
	*s = State{Latest: s.Latest}
}

// Live reports whether an entry in one of the state's segments is its chunk's value.
func (s *State) Live(id core.ChunkID, version format.Version) bool {
	return s.Latest.Get(id) == version && !version.Deleted()
}

// KeepLive returns those of some entries that are, in their memory.
func (s *State) KeepLive(entries []format.Entry) []format.Entry {
	s.Latest.FetchAll(entries)
	live := entries[:0]
	for i := range entries {
		if e := &entries[i]; s.Live(e.ID, e.Version) {
			live = append(live, *e)
		}
	}
	return live
}

// advance applies the checkpoint of an epoch.
func (s *State) advance(epoch uint64, checkpoint format.Checkpoint, runs []byte) error {
	samples := make(map[uint64][]format.Sample, len(checkpoint.Segments))
	for _, segment := range checkpoint.Segments {
		samples[segment.Number] = s.SamplesOf[segment.Number]
	}
	for _, sample := range checkpoint.Samples {
		if known, listed := samples[sample.Segment]; listed {
			samples[sample.Segment] = append(known, sample)
		}
	}
	s.Checkpoint, s.SamplesOf = checkpoint, samples
	return format.ParseRuns(runs, epoch, s.Latest.SetRun)
}

// encode returns one checkpoint that says all that the state does. It needs no
// marks of deletes, since no older checkpoint precedes it.
func (s *State) encode() []byte {
	whole := s.Checkpoint
	whole.Samples = nil
	for _, segment := range s.Segments {
		whole.Samples = append(whole.Samples, s.SamplesOf[segment.Number]...)
	}
	return encode(s.read.epoch, whole, &s.Latest, false)
}

// Encode returns what to append for an epoch.
func Encode(epoch uint64, checkpoint format.Checkpoint, versions *Table) []byte {
	return encode(epoch, checkpoint, versions, true)
}

func encode(epoch uint64, checkpoint format.Checkpoint, versions *Table, withDeletes bool) []byte {
	payload := checkpoint.Append(nil)
	runs := format.RunEncoder{Epoch: epoch}
	for run := range versions.Runs {
		if withDeletes || !run.Version.Deleted() {
			payload = runs.Append(payload, run)
		}
	}
	return payload
}

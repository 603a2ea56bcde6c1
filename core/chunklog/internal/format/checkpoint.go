package format

import (
	"errors"
	"math"

	"github.com/ramkeep/ramkeep/core"
)

// maxSlot is a terabyte into a log of the smallest segments.
const maxSlot = 1 << 24

var errMalformedCheckpoint = errors.New("malformed checkpoint")

// Checkpoint is the state of a secondary log at the end of an epoch. In a
// version log, the versions of that epoch follow it. All fields are uvarints:
//
//	stream offset | next segment number | garbage | segment count | segments | sample count | samples | runs
//	garbage: suspected bytes | highest chunk ID | longest chunk
//	segment: slot | number | bytes used | open | survivors | creation time | band count | bands
//	band:    bytes | mean time
//	sample:  segment number | chunk ID | version | weight
//	run:     gap to the previous run | count | age in epochs | number × 2 + deleted
type Checkpoint struct {
	// Offset is how much of the zone's stream has been written to segments.
	Offset      uint64
	NextSegment uint64
	Garbage     Garbage
	Segments    []Segment
	// Samples are those taken since the checkpoint before.
	Samples []Sample
}

// Garbage lets a zone tell, without reading, whether much can have died in it.
type Garbage struct {
	Suspected int64
	// HighestID and Longest are over all chunks that the zone ever had.
	HighestID core.ChunkID
	Longest   int64
}

// Segment is a row of a secondary log's segment table.
type Segment struct {
	Slot int
	// Number is unique in the zone, and never 0.
	Number uint64
	// Used is the size of the segment's frames.
	Used int64
	// Open says that the writer may still append frames.
	Open bool
	// Survivors says that reorganization wrote the segment.
	Survivors bool
	// Created is in Unix nanoseconds.
	Created int64
	Ages    Ages
}

// Ages says when a segment's entries were first logged, oldest first. The bands
// that are not in use come last, and have no bytes.
type Ages [4]Band

// Band is entries of about the same age.
type Band struct {
	Bytes int64
	// Written is the mean over the bytes, in Unix nanoseconds.
	Written int64
}

// Bands returns the bands in use.
func (a *Ages) Bands() []Band {
	n := 0
	for n < len(a) && a[n].Bytes > 0 {
		n++
	}
	return a[:n]
}

// Sample is an entry that stands for Weight bytes of its segment.
type Sample struct {
	Segment uint64
	ID      core.ChunkID
	Version Version
	Weight  uint32
}

// Run gives one version to Count consecutive chunks.
type Run struct {
	First   core.ChunkID
	Count   uint32
	Version Version
}

// MaxRun is the highest count of a run. It bounds the memory that a few bytes
// of input can claim.
const MaxRun = 1 << 16

// Append appends the checkpoint, without runs.
func (c *Checkpoint) Append(dst []byte) []byte {
	dst = appendFields(dst, c.Offset, c.NextSegment,
		uint64(c.Garbage.Suspected), uint64(c.Garbage.HighestID), uint64(c.Garbage.Longest), uint64(len(c.Segments)))
	for _, s := range c.Segments {
		bands := s.Ages.Bands()
		dst = appendFields(dst, uint64(s.Slot), s.Number, uint64(s.Used), bit(s.Open), bit(s.Survivors), uint64(s.Created), uint64(len(bands)))
		for _, band := range bands {
			dst = appendFields(dst, uint64(band.Bytes), uint64(band.Written))
		}
	}
	dst = appendFields(dst, uint64(len(c.Samples)))
	for _, s := range c.Samples {
		dst = appendFields(dst, s.Segment, uint64(s.ID), uint64(s.Version), uint64(s.Weight))
	}
	return dst
}

// ParseCheckpoint decodes a checkpoint, and returns the encoded runs after it.
func ParseCheckpoint(payload []byte) (c Checkpoint, runs []byte, err error) {
	f := fields{rest: payload}
	c.Offset, c.NextSegment = f.next(), f.next()
	c.Garbage = Garbage{Suspected: int64(f.upTo(math.MaxInt64)), HighestID: core.ChunkID(f.next()), Longest: int64(f.upTo(core.MaxChunkSize))}
	for n := f.count(); n > 0 && !f.bad; n-- {
		s := Segment{
			Slot:      int(f.upTo(maxSlot)),
			Number:    f.next(),
			Used:      int64(f.upTo(math.MaxInt32)),
			Open:      f.flag(),
			Survivors: f.flag(),
			Created:   int64(f.next()),
		}
		for i := range f.upTo(uint64(len(s.Ages))) {
			s.Ages[i] = Band{Bytes: int64(f.upTo(math.MaxInt32)), Written: int64(f.next())}
			f.bad = f.bad || s.Ages[i].Bytes == 0
		}
		ascending := len(c.Segments) == 0 || c.Segments[len(c.Segments)-1].Slot < s.Slot
		f.bad = f.bad || !ascending || s.Number == 0 || s.Used == 0 || s.Used%MinBlockSize != 0 || s.Ages[0].Bytes == 0
		c.Segments = append(c.Segments, s)
	}
	for n := f.count(); n > 0 && !f.bad; n-- {
		c.Samples = append(c.Samples, Sample{Segment: f.next(), ID: core.ChunkID(f.next()), Version: Version(f.next()), Weight: uint32(f.upTo(math.MaxUint32))})
	}
	if f.bad {
		return Checkpoint{}, nil, errMalformedCheckpoint
	}
	return c, f.rest, nil
}

// RunEncoder writes the runs of one checkpoint, in ascending order of ID.
type RunEncoder struct {
	// Epoch is the checkpoint's epoch. No run has a later one.
	Epoch uint64
	end   core.ChunkID
}

// Append appends a run.
func (c *RunEncoder) Append(dst []byte, r Run) []byte {
	dst = appendFields(dst, uint64(r.First-c.end), uint64(r.Count), c.Epoch-r.Version.Epoch(),
		uint64(r.Version.Number())<<1|bit(r.Version.Deleted()))
	c.end = r.First + core.ChunkID(r.Count)
	return dst
}

// ParseRuns calls visit for each run of the checkpoint of an epoch.
func ParseRuns(runs []byte, epoch uint64, visit func(Run)) error {
	f := fields{rest: runs}
	var end core.ChunkID
	for len(f.rest) > 0 {
		first, count := end+core.ChunkID(f.next()), f.upTo(MaxRun)
		age, tail := f.next(), f.upTo(MaxNumber<<1|1)
		if f.bad || count == 0 || age >= epoch || epoch > MaxEpoch || tail < 2 {
			return errMalformedCheckpoint
		}
		visit(Run{First: first, Count: uint32(count), Version: NewVersion(epoch-age, uint32(tail>>1), tail&1 != 0)})
		end = first + core.ChunkID(count)
	}
	return nil
}

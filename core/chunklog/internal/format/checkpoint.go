package format

import (
	"errors"
	"math"

	"github.com/ramkeep/ramkeep/core"
)

var errMalformedCheckpoint = errors.New("malformed checkpoint")

// Checkpoint is the state of a secondary log at the end of an epoch. In a
// version log, the versions of that epoch follow it. All fields are uvarints:
//
//	stream offset | next segment number | segment count | segments | runs
//	segment: slot | number | bytes used | open | creation time
//	run:     gap to the previous run | count | age in epochs | number × 2 + deleted
type Checkpoint struct {
	// Offset is how much of the zone's stream the segments hold.
	Offset      uint64
	NextSegment uint64
	Segments    []Segment
}

// Segment is a row of a secondary log's segment table.
type Segment struct {
	Slot int
	// Number is unique in the zone, and never 0.
	Number uint64
	// Used is the size of the segment's frames.
	Used int64
	// Open says that frames may still be appended.
	Open bool
	// Created is in Unix nanoseconds.
	Created int64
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
	dst = appendFields(dst, c.Offset, c.NextSegment, uint64(len(c.Segments)))
	for _, s := range c.Segments {
		dst = appendFields(dst, uint64(s.Slot), s.Number, uint64(s.Used), bit(s.Open), uint64(s.Created))
	}
	return dst
}

// ParseCheckpoint decodes a checkpoint, and returns the encoded runs after it.
func ParseCheckpoint(payload []byte) (c Checkpoint, runs []byte, err error) {
	f := fields{rest: payload}
	c.Offset, c.NextSegment = f.next(), f.next()
	for n := f.count(); n > 0 && !f.bad; n-- {
		c.Segments = append(c.Segments, Segment{
			Slot:    int(f.upTo(math.MaxInt32)),
			Number:  f.next(),
			Used:    int64(f.upTo(math.MaxInt32)),
			Open:    f.flag(),
			Created: int64(f.next()),
		})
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

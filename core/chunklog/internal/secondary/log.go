// Package secondary is a zone's secondary log: the zone's stream of entries, cut
// into frames and stored in segments, with the buffer that gathers small writes.
package secondary

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/commit"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/wake"
)

// Env is what all secondary logs of a store share.
type Env struct {
	Disk        *disk.Disk
	Writer      *commit.Writer
	SegmentSize int64
	// Budget is the size that a log is meant to stay within.
	Budget int64
	// Run is the generation of the frames that are written.
	Run uint64
	// Checksums gives each entry a checksum of its own.
	Checksums bool
	Now       func() time.Time
}

// Log is written by the goroutine that drives Env.Writer. An I/O error stops
// the disk, after which writing has no effect.
type Log struct {
	// Room fires whenever Demand has fallen or Budget has risen.
	Room wake.Event

	env      *Env
	file     *disk.File
	zone     core.ZoneID
	identity uint64

	mu      tableLock // Guards what the writer shares with reorganization.
	table   table
	filling int             // The slot of the write that is being gathered.
	samples []format.Sample // For the next checkpoint.
	edited  bool            // The next checkpoint is due even if the stream has not grown.

	gauges    gauges
	suspected atomic.Int64
	sampler   sampler
	garbage   format.Garbage // Its Suspected is what has not been added to suspected.

	// Stream offsets: durable <= promised <= End, and written <= End.
	written  uint64        // Handed to the writer.
	promised uint64        // Durable, here or in the primary log, once the open round is.
	durable  atomic.Uint64 // Durable now.

	write    write
	buffer   []byte // The stream from written on.
	unsynced bool   // Frames were written, and no round is to sync them.
}

// Create makes a zone's secondary log, empty and durable.
func Create(env *Env, zone format.ZoneRecord) (*Log, error) {
	file, err := env.Disk.Create(format.SecondaryName(zone.ID), disk.Secondary)
	if err != nil {
		return nil, err
	}
	if err := file.Sync(); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return newLog(env, file, zone), nil
}

func newLog(env *Env, file *disk.File, zone format.ZoneRecord) *Log {
	return &Log{
		env: env, file: file, zone: zone.ID, identity: zone.Identity,
		table: table{segmentSize: env.SegmentSize, nextNumber: 1}, filling: noSlot,
		sampler: newSampler(env.SegmentSize),
	}
}

// End returns the length of the stream, with what is buffered.
func (l *Log) End() uint64 { return l.written + uint64(len(l.buffer)) }

// Durable returns how much of the stream is durable. Any goroutine may ask.
func (l *Log) Durable() uint64 { return l.durable.Load() }

// Exposed reports whether some of the stream is not on its way to being durable.
func (l *Log) Exposed() bool { return l.promised < l.End() }

// Buffer appends entries to the stream, in RAM, and writes the buffer once it
// holds threshold bytes. That write can wait for its sync: the entries are in
// the primary log, or nobody has asked for them to be durable.
func (l *Log) Buffer(entries []byte, threshold int) {
	if l.buffer = append(l.buffer, entries...); len(l.buffer) >= threshold {
		l.writeBuffer()
	}
	l.setBuffered(len(l.buffer))
	l.reportGarbage()
}

func (l *Log) reportGarbage() {
	l.Suspect(l.garbage.Suspected)
	l.garbage.Suspected = 0
}

// NextFrame ends the frame that it returned last, unless that is nil, and returns
// one for the caller to append at least need bytes of entries to, within its capacity.
// want is about how many will come before EndWrite. What was buffered is in the frame
// already, and must fit in a segment together with need.
func (l *Log) NextFrame(last []byte, need, want int) []byte {
	if last != nil {
		l.endFrame(last)
		if frame := l.write.begin(l.env, need); frame != nil {
			return frame
		}
		l.submit()
	}
	need, block := len(l.buffer)+need, l.file.Block()
	size := format.FrameSize(max(need, len(l.buffer)+want), block)
	size += size / l.env.frameSize() * block // Each frame has its padding.

	l.mu.Lock()
	slot, room := l.table.choose(format.FrameSize(need, block), size, l.Budget(), l.file.Size())
	if l.table.at(slot).Number == 0 {
		l.table.add(format.Segment{Slot: slot, Number: l.table.nextNumber, Open: true, Created: l.env.Now().UnixNano()})
	}
	l.filling, l.write = slot, write{offset: l.table.end(slot), segment: l.table.at(slot).Number}
	l.mu.Unlock()

	l.write.buf = l.env.Writer.Buffer(min(size, room))[:0]
	frame := l.write.begin(l.env, need)
	frame, l.buffer = append(frame, l.buffer...), l.buffer[:0]
	return frame
}

// EndWrite ends the last frame from NextFrame, and writes all that were gathered.
func (l *Log) EndWrite(last []byte) {
	l.endFrame(last)
	l.submit()
}

func (l *Log) endFrame(frame []byte) {
	header := format.Header{Kind: format.KindEntries, Identity: l.identity, Sequence: l.written, Synced: l.Durable()}
	size := l.write.seal(l.env, frame, header)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.account(l.filling, size, len(frame)-format.HeaderSize)
}

func (l *Log) submit() {
	l.mu.Lock()
	l.table.limitOpen()
	l.filling = noSlot
	l.publish()
	l.mu.Unlock()
	l.setBuffered(0)
	if err := l.reserve(l.write.end(), disk.ForAccepted); err != nil {
		_ = l.env.Disk.Fail(err)
	}
	l.env.Writer.Write(l.file, l.write.offset, l.write.buf)
}

// account adds the stream's next frame, with length bytes of entries, to an open
// segment.
func (l *Log) account(slot int, size int64, length int) {
	l.samples = l.sampler.drain(l.samples, l.table.at(slot).Number)
	l.table.extend(slot, size, format.Band{Bytes: int64(length), Written: l.env.Now().UnixNano()})
	l.garbage.Suspected += size - int64(length)
	l.reportGarbage()
	l.written += uint64(length)
	l.unsynced = true
}

func (l *Log) writeBuffer() {
	if len(l.buffer) > 0 {
		l.EndWrite(l.NextFrame(nil, 0, 0))
	}
}

// Secure has the open round make the whole stream durable in this log.
func (l *Log) Secure() {
	l.writeBuffer()
	if l.unsynced {
		l.env.Writer.Sync(l.file)
		l.unsynced = false
	}
	l.Promise()
}

// Promise notes that the open round makes the whole stream durable, if only in
// the primary log.
func (l *Log) Promise() {
	if end := l.End(); end > l.promised {
		l.promised = end
		l.env.Writer.Then(func() { l.durable.Store(end) })
	}
}

// Checkpoint secures the stream, and returns the log's state once the open
// round is durable.
func (l *Log) Checkpoint() format.Checkpoint {
	l.Secure()
	l.buffer = nil
	l.mu.Lock()
	defer l.mu.Unlock()
	c := format.Checkpoint{Offset: l.written, NextSegment: l.table.nextNumber, Garbage: l.garbage, Segments: l.table.list(), Samples: l.samples}
	c.Garbage.Suspected = l.Suspected()
	l.samples, l.edited = nil, false
	return c
}

// Edited reports whether a checkpoint is due for a reason other than new entries.
func (l *Log) Edited() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.edited
}

// Touch makes a checkpoint due. Any goroutine may call it.
func (l *Log) Touch() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.edited = true
}

// Close releases the log.
func (l *Log) Close() error { return l.file.Close() }

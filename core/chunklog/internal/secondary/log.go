// Package secondary is a zone's secondary log: the zone's stream of entries, cut
// into frames and stored in segments, with the buffer that gathers small writes.
package secondary

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/commit"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

// reserveSegments is the most space that a log reserves ahead. Reserving waits
// for the writes in flight, so it should be rare.
const reserveSegments = 4

// Env is what all secondary logs of a store share.
type Env struct {
	Disk        *disk.Disk
	Writer      *commit.Writer
	SegmentSize int64
	// Budget is the size that a log is meant to stay within.
	Budget int64
	// Run is the generation of the frames that are written and rolled forward.
	Run uint64
	Now func() time.Time
}

// Log is written by the goroutine that drives Env.Writer. An I/O error stops
// the disk, after which writing has no effect.
type Log struct {
	env      *Env
	file     *disk.File
	zone     core.ZoneID
	identity uint64

	mu    sync.Mutex // Guards changes of table against Usage.
	table table

	// Stream offsets: durable <= promised <= End, and written <= End.
	written  uint64        // Handed to the writer.
	promised uint64        // Durable, here or in the primary log, once the open round is.
	durable  atomic.Uint64 // Durable now.

	buffer   []byte // The stream from written on.
	unsynced bool   // Frames were written, and no round is to sync them.
	slot     int    // Of the frame between BeginFrame and EndFrame.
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
		table: table{segmentSize: env.SegmentSize, nextNumber: 1},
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
}

// BeginFrame returns a frame for the caller to append entries to, within its
// capacity. There is room for at least need bytes, and for want if the segment
// allows. What was buffered is in the frame already, and must fit in a segment
// together with need.
func (l *Log) BeginFrame(need, want int) []byte {
	block := l.file.Block()
	size := format.FrameSize(len(l.buffer)+max(need, want), block)
	l.slot = l.table.choose(format.FrameSize(len(l.buffer)+need, block), size, l.env.Budget)
	frame := l.env.Writer.Buffer(min(size, l.table.room(l.slot)))
	frame = append(frame[:format.HeaderSize], l.buffer...)
	l.buffer = l.buffer[:0]
	return frame
}

// EndFrame writes the frame from BeginFrame.
func (l *Log) EndFrame(frame []byte) {
	length := len(frame) - format.HeaderSize
	l.mu.Lock()
	if l.table.at(l.slot).Number == 0 {
		l.table.add(format.Segment{Slot: l.slot, Number: l.table.nextNumber, Open: true, Created: l.env.Now().UnixNano()})
	}
	offset := l.table.end(l.slot)
	l.table.extend(l.slot, format.FrameSize(length, l.file.Block()))
	l.table.limitOpen()
	l.mu.Unlock()

	frame = format.Seal(frame, format.Header{
		Kind:       format.KindEntries,
		Identity:   l.identity,
		Generation: l.env.Run,
		Sequence:   l.written,
		Synced:     l.Durable(),
		Segment:    l.table.at(l.slot).Number,
	}, offset, l.file.Block())
	if err := l.file.Reserve(offset+int64(len(frame)), reserveSegments*l.env.SegmentSize); err != nil {
		_ = l.env.Disk.Fail(err)
	}
	l.env.Writer.Write(l.file, offset, frame)
	l.written += uint64(length)
	l.unsynced = true
}

func (l *Log) writeBuffer() {
	if len(l.buffer) > 0 {
		l.EndFrame(l.BeginFrame(0, 0))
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
	return format.Checkpoint{Offset: l.written, NextSegment: l.table.nextNumber, Segments: l.table.list()}
}

// Usage is the space that a log takes.
type Usage struct {
	Segments       int
	Used, Reserved int64
	Budget         int64
}

// Usage may be called from any goroutine.
func (l *Log) Usage() Usage {
	l.mu.Lock()
	defer l.mu.Unlock()
	return Usage{Segments: l.table.segments, Used: l.table.used, Reserved: l.file.Size(), Budget: l.env.Budget}
}

// Close releases the log.
func (l *Log) Close() error { return l.file.Close() }

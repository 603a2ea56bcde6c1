package secondary

import (
	"sync/atomic"

	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

// reserveSegments is the most space that a log reserves ahead. Reserving waits
// for the writes in flight, so it should be rare.
const reserveSegments = 4

// gauges let writers judge the room in a log without taking its lock. All
// methods in this file are for any goroutine.
//
// Bytes that move from one gauge to the next are added there before they are taken
// away here, so that space is never reserved for too few. Demand can therefore fall
// without any reorganization. Each function that changes a gauge fires Room if
// that made room, and nothing else changes them.
type gauges struct {
	used, taken, segments atomic.Int64 // Copies of the table's.
	// queued bytes are in the write buffer, and buffered ones in the log's own.
	queued, buffered atomic.Int64
	// raised is a budget above the usual one, or 0.
	raised atomic.Int64
}

// publish updates the gauges after a change of the table, under its lock.
func (l *Log) publish() {
	before := l.gauges.used.Swap(l.table.used)
	l.gauges.taken.Store(l.table.taken())
	l.gauges.segments.Store(int64(l.table.segments))
	if l.table.used < before {
		l.Room.Fire()
	}
}

// Queue accounts for bytes that enter the write buffer, or that leave it.
func (l *Log) Queue(bytes int) {
	l.gauges.queued.Add(int64(bytes))
	if bytes < 0 {
		l.Room.Fire()
	}
}

// setBuffered accounts for the length of the secondary log buffer.
func (l *Log) setBuffered(bytes int) {
	before := l.gauges.buffered.Swap(int64(bytes))
	if int64(bytes) < before {
		l.Room.Fire()
	}
}

func (l *Log) pending() int64 { return l.gauges.queued.Load() + l.gauges.buffered.Load() }

// Used returns the size of the log's frames.
func (l *Log) Used() int64 { return l.gauges.used.Load() }

// Demand returns what Used will be once all accepted writes are in the log. While a
// write is being flushed it may be counted twice.
func (l *Log) Demand() int64 { return l.Used() + l.pending() }

// Segments returns the number of segments.
func (l *Log) Segments() int { return int(l.gauges.segments.Load()) }

// Reserved returns the space that the log takes on the device.
func (l *Log) Reserved() int64 { return l.file.Size() }

// Budget returns the size that the log is meant to stay within.
func (l *Log) Budget() int64 { return max(l.env.Budget, l.gauges.raised.Load()) }

// SetLive makes the budget twice the live bytes, if they exceed a zone.
func (l *Log) SetLive(bytes int64) {
	before := l.gauges.raised.Swap(2 * bytes)
	if 2*bytes > before {
		l.Room.Fire()
	}
}

// Admit reserves the space for a write before it is accepted, so that a full
// device is an error of that write alone.
func (l *Log) Admit(bytes int, claim disk.Claim) error {
	// An entry that does not fit leaves a gap as long as itself.
	gap := min(int64(bytes), l.env.SegmentSize/2)
	return l.reserve(l.sizeFor(l.pending()+int64(bytes)+gap), claim)
}

// sizeFor returns the size at which the log can take more bytes. It allows for
// usual padding and headers; the disk's reserve covers the unusual.
func (l *Log) sizeFor(bytes int64) int64 {
	return format.Align(l.gauges.taken.Load()+bytes+bytes/16+l.file.Block(), l.file.Block())
}

func (l *Log) reserve(size int64, claim disk.Claim) error {
	if size <= l.file.Size() {
		return nil
	}
	step := min(reserveSegments*l.env.SegmentSize, l.Budget()-l.file.Size())
	return l.file.Reserve(size, max(step, l.env.SegmentSize), claim)
}

// Shrink gives the space after the last segment back to the device. No slot may
// be held.
func (l *Log) Shrink() error {
	l.mu.changing.Lock()
	defer l.mu.changing.Unlock()
	var size int64
	if last := len(l.table.slots) - 1; last >= 0 {
		size = l.table.end(last)
	}
	if pending := l.pending(); pending > 0 {
		size = max(size, l.sizeFor(pending))
	}
	if size >= l.file.Size() {
		return nil
	}
	return l.file.Resize(size)
}

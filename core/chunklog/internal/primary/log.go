// Package primary is the primary log, which makes small writes to many zones
// durable with one write and one sync. It is read only after a crash.
package primary

import (
	"sync/atomic"

	"github.com/ramkeep/ramkeep/core/chunklog/internal/commit"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

const (
	// FullFrame is the payload length from which a frame is written without
	// waiting for more slices.
	FullFrame = 1 << 20
	// reserveStep is the most space that the log reserves ahead.
	reserveStep = 32 << 20
	// A lap ends early, at lapPerZone for each zone that is being written, but not below leastLap. That
	// is enough to make a wrap cheap. And a write to space that was written before needs no update of a
	// file system's metadata, which saves a third of a small write's time.
	lapPerZone = 1 << 20
	leastLap   = 4 << 20
)

// Log is written by the goroutine that drives its Writer. An I/O error stops
// the disk, after which writing has no effect.
type Log struct {
	disk     *disk.Disk
	writer   *commit.Writer
	file     *disk.File
	identity uint64
	limit    int64

	lap      uint64
	end      int64
	promised int64 // Durable once the open round is.
	durable  atomic.Int64
	slices   []byte // Not yet in a frame.
}

// Open opens or creates the primary log of the store with the given identity. The
// log wraps at limit bytes.
func Open(d *disk.Disk, writer *commit.Writer, identity uint64, limit int64) (*Log, error) {
	file, err := d.OpenOrCreate(format.Primary, disk.Primary)
	if err != nil {
		return nil, err
	}
	return &Log{disk: d, writer: writer, file: file, identity: identity, limit: limit &^ (d.Block - 1)}, nil
}

// Sync makes the log's existence durable.
func (l *Log) Sync() error { return l.file.Sync() }

// Promised returns the lap, and how much of it is durable once the open round is.
func (l *Log) Promised() (lap uint64, offset int64) { return l.lap, l.promised }

// Blank reports whether the lap has no frame yet.
func (l *Log) Blank() bool { return l.end == 0 }

// Forget drops the slices that were added and not flushed.
func (l *Log) Forget() { l.slices = l.slices[:0] }

// Restart begins a lap, which the manifest must name already. No round may be
// in flight.
func (l *Log) Restart(lap uint64) {
	l.lap, l.end, l.promised = lap, 0, 0
	l.durable.Store(0)
}

// Size returns the space that the log takes on the device.
func (l *Log) Size() int64 { return l.file.Size() }

// Shrink gives all space of a blank log back to the device.
func (l *Log) Shrink() {
	if l.file.Size() > 0 || l.file.CheckSize() != nil {
		_ = l.file.Resize(0) // An error stops the disk.
	}
}

// Add appends a slice, unless the lap or the device has no room for it. So many zones are
// being written.
func (l *Log) Add(slice format.Slice, zones int) bool {
	limit := min(l.limit, max(int64(zones)*lapPerZone, leastLap))
	end := l.end + format.FrameSize(len(l.slices)+format.SliceHeaderSize+len(slice.Entries), l.disk.Block)
	if end > limit || l.file.Reserve(end, min(reserveStep, limit-l.file.Size()), disk.ForPuts) != nil {
		return false
	}
	if l.slices = slice.Append(l.slices); len(l.slices) >= FullFrame {
		l.writeFrame()
	}
	return true
}

// Flush has the open round make all slices durable.
func (l *Log) Flush() {
	if len(l.slices) > 0 {
		l.writeFrame()
	}
	if end := l.end; end > l.promised {
		l.promised = end
		l.writer.Sync(l.file)
		l.writer.Then(func() { l.durable.Store(end) })
	}
}

func (l *Log) writeFrame() {
	size := format.FrameSize(len(l.slices), l.disk.Block)
	frame := l.writer.Buffer(size)[:format.HeaderSize]
	frame = append(frame, l.slices...)
	header := format.Header{Kind: format.KindPrimary, Identity: l.identity, Generation: l.lap, Synced: uint64(l.durable.Load())}
	l.writer.Write(l.file, l.end, format.Seal(frame, header, l.end, l.disk.Block))
	l.end += size
	l.slices = l.slices[:0]
}

// Close releases the log.
func (l *Log) Close() error { return l.file.Close() }

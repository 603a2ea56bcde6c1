package chunklog

import (
	"sync/atomic"

	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
)

// Stats counts what a [Log] has done since it was opened. [Log.Zones] describes
// the zones.
type Stats struct {
	_ struct{}

	// Chunks is the number of puts and deletes appended.
	Chunks int64
	// Bytes is the size of their batches.
	Bytes int64
	// DiskBytes is all that was written, to all logs.
	DiskBytes int64
	// PrimaryBytes, SecondaryBytes and VersionBytes are the shares of DiskBytes
	// of those logs. The rest is the manifest's.
	PrimaryBytes, SecondaryBytes, VersionBytes int64
	// RewrittenBytes is the share of SecondaryBytes that reorganization wrote.
	RewrittenBytes int64
	// Writes and Syncs count the calls to the device.
	Writes, Syncs int64
	// Stalls is how often appends had to wait for room in the write buffer.
	Stalls int64
	// Reorganizations counts the passes over a zone, and ReorganizationErrors
	// those that failed.
	Reorganizations, ReorganizationErrors int64
	// ReorganizationWaits is how often appends had to wait for a pass.
	ReorganizationWaits int64
	// ScrubbedBytes is how much the scrub has checked.
	ScrubbedBytes int64
	// VersionBufferBytes is the RAM that the version buffers hold now.
	VersionBufferBytes int64
}

type counters struct {
	chunks, bytes atomic.Int64
}

// Stats returns the statistics. It also works after Close.
func (l *Log) Stats() Stats {
	d := l.env.Disk
	s := Stats{
		Chunks:             l.counters.chunks.Load(),
		Bytes:              l.counters.bytes.Load(),
		PrimaryBytes:       d.Written(disk.Primary),
		SecondaryBytes:     d.Written(disk.Secondary),
		VersionBytes:       d.Written(disk.Versions),
		ScrubbedBytes:      l.scrub.Bytes(),
		Stalls:             l.ring.Stalls(),
		VersionBufferBytes: l.flusher.VersionBytes(),
	}
	s.DiskBytes = s.PrimaryBytes + s.SecondaryBytes + s.VersionBytes + d.Written(disk.Manifest)
	counts := l.reorg.Counts()
	s.RewrittenBytes, s.ReorganizationWaits = counts.Rewritten, counts.Waits
	s.Reorganizations, s.ReorganizationErrors = counts.Passes, counts.Failures
	s.Writes, s.Syncs = d.Calls()
	return s
}

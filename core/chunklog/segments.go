package chunklog

import (
	"time"

	"github.com/ramkeep/ramkeep/core"
)

// Segment describes a segment of a zone's secondary log.
type Segment struct {
	_ struct{}

	// Slot is its place in the log, in segments.
	Slot int
	// Used is the size of what it holds, live or dead.
	Used int64
	// Written is the mean over its bytes of when they were first logged.
	Written time.Time
	// Reorganized says that it holds survivors of reorganization.
	Reorganized bool
}

// Segments lists those of a zone by slot. A zone that is missing, or that Open found damaged, has none.
func (l *Log) Segments(zone core.ZoneID) []Segment {
	z := l.catalog.Zone(zone)
	if z == nil {
		return nil
	}
	var segments []Segment
	for _, s := range z.Log.Table() {
		var bytes, offset float64 // From its creation, so that no precision is lost.
		for _, band := range s.Ages.Bands() {
			bytes, offset = bytes+float64(band.Bytes), offset+float64(band.Bytes)*float64(band.Written-s.Created)
		}
		written := time.Unix(0, s.Created+int64(offset/max(bytes, 1)))
		segments = append(segments, Segment{Slot: s.Slot, Used: s.Used, Written: written, Reorganized: s.Survivors})
	}
	return segments
}

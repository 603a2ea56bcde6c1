package core

import "time"

// SegmentSelector decides which segment of a secondary log is reorganized next.
//
// It does no I/O and reads no clock. Calls do not overlap. Its choice affects
// only the cost of reorganization, never the data.
type SegmentSelector interface {
	// Select returns the index of one of the candidates, of which there is at
	// least one. It neither changes nor keeps the slice.
	Select(now time.Time, candidates []SegmentStats) int
}

// SegmentStats describes a segment to a [SegmentSelector].
type SegmentStats struct {
	// Capacity is the segment size in bytes.
	Capacity int64
	// Used is how many bytes are filled, with live or outdated entries.
	Used int64
	// Created is when the segment was first written, by a writer or by
	// reorganization.
	Created time.Time
}

package core

import "time"

// SegmentSelector decides which segment of a secondary log is reorganized next.
//
// It does no I/O and reads no clock. Calls do not overlap. Its choice affects
// only the cost of reorganization, never the data.
type SegmentSelector interface {
	// Select returns the index of one of the candidates, of which there is at
	// least one. It neither changes nor keeps them.
	Select(now time.Time, candidates []SegmentStats) int
}

// SegmentStats describes a segment to a [SegmentSelector].
type SegmentStats struct {
	_ struct{}

	// Capacity is the segment size in bytes.
	Capacity int64
	// Used is how many bytes are filled, with live or dead entries. It is above 0.
	Used int64
	// Dead is how many of those reorganization would free. It is an estimate
	// from a sample of the entries, and lies between 0 and Used.
	Dead int64
	// Created is when the segment was first written.
	Created time.Time
	// Reorganized says that the segment holds survivors of reorganization. Those
	// are never mixed with fresh writes.
	Reorganized bool
	// Ages says when the entries, live or dead, were first logged: in one band or
	// a few, oldest first. The clock may have been set back since.
	Ages []AgeBand
}

// AgeBand is entries of about the same age.
type AgeBand struct {
	_ struct{}

	// Bytes is their size, which is above 0.
	Bytes int64
	// Written is the mean over their bytes of when they were logged.
	Written time.Time
}

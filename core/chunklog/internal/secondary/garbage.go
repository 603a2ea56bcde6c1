package secondary

import (
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

const (
	// samplesPerSegment keeps the standard error of a segment's dead share near
	// three points.
	samplesPerSegment = 256
	// minStride keeps the samples of small segments a small share of them.
	minStride = 4096
	// usualHeader stands in for the size of an entry's header.
	usualHeader = 4
)

// sampler picks entries at about even distances in bytes.
type sampler struct {
	stride  int
	passed  int // Bytes since the last sample.
	due     int
	samples []format.Sample // Their segment is not set.
}

func newSampler(segmentSize int64) sampler {
	stride := max(int(segmentSize/samplesPerSegment), minStride)
	return sampler{stride: stride, due: stride / 2}
}

func (s *sampler) note(e *format.Entry) {
	if s.passed += usualHeader + len(e.Value); s.passed >= s.due {
		s.take(e)
	}
}

func (s *sampler) take(e *format.Entry) {
	s.samples = append(s.samples, format.Sample{ID: e.ID, Version: e.Version, Weight: uint32(s.passed)})
	// Uneven strides cannot fall in step with a pattern in the IDs.
	jitter := (uint64(e.ID) + uint64(e.Version)) * 0x9e3779b97f4a7c15
	jitter = (jitter ^ jitter>>32) * 0x9e3779b97f4a7c15 >> 32
	s.passed, s.due = 0, s.stride/2+int(jitter%uint64(s.stride))
}

// drain appends the samples to dst as those of a segment.
func (s *sampler) drain(dst []format.Sample, segment uint64) []format.Sample {
	for _, sample := range s.samples {
		sample.Segment = segment
		dst = append(dst, sample)
	}
	s.samples = s.samples[:0]
	return dst
}

// Note must be told of each entry that goes into the next frame.
func (l *Log) Note(e *format.Entry) {
	l.sampler.note(e)
	// Only a delete, or an ID that is not new, can make an entry dead; and none
	// is longer than the longest.
	if (e.ID <= l.garbage.HighestID || e.Version.Deleted()) && e.Offset == 0 {
		l.garbage.Suspected += l.garbage.Longest + 2*usualHeader
	}
	l.garbage.HighestID = max(l.garbage.HighestID, e.ID)
	l.garbage.Longest = max(l.garbage.Longest, int64(len(e.Value)), int64(e.Total))
}

// Suspected returns a rough upper bound on the bytes that have died and are
// worth a look. Any goroutine may ask, and adjust it with Suspect.
func (l *Log) Suspected() int64 { return l.suspected.Load() }

// Suspect adds to the suspected bytes, or takes from them.
func (l *Log) Suspect(bytes int64) {
	const ceiling = 1 << 50 // Far above any log, and far from overflowing.
	for {
		old := l.suspected.Load()
		if l.suspected.CompareAndSwap(old, min(max(old+bytes, 0), ceiling)) {
			return
		}
	}
}

// EstimateDead returns the bytes that rewriting a segment would free, given its
// samples. One too small to have any is cheap to read, and counts as dead.
func EstimateDead(segment *format.Segment, samples []format.Sample, live func(format.Sample) bool) int64 {
	var all, alive int64
	for _, sample := range samples {
		if all += int64(sample.Weight); live(sample) {
			alive += int64(sample.Weight)
		}
	}
	return max(segment.Used-total(&segment.Ages).Bytes*alive/max(all, 1), 0)
}

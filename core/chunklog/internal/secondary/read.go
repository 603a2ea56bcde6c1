package secondary

import (
	"context"
	"fmt"

	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

// readAhead is how many segments are read and checked beyond the one that is
// being visited.
const readAhead = 2

// payload is the entries of one frame, and the frame's offset in the log.
type payload struct {
	offset  int64
	entries []byte
}

// loaded is a segment in RAM.
type loaded struct {
	buffer   disk.Buffer
	payloads []payload
	err      error
	ready    chan struct{}
}

// Memory is the buffers for reading and rewriting segments. The zero value is
// empty. Its owner must call Free.
type Memory struct {
	ring      [1 + readAhead]loaded
	survivors disk.Buffer
}

// Free releases the memory, which may then be used again.
func (m *Memory) Free() {
	for i := range m.ring {
		m.ring[i].buffer.Free()
		m.ring[i].payloads = nil
	}
	m.survivors.Free()
}

// Read goes through durable segments in order, and gives each one's entries to
// the function that visitor returns for it. An entry is valid only during the
// call. Read may run beside the log's writer.
func (l *Log) Read(ctx context.Context, memory *Memory, segments []format.Segment, visitor func(*format.Segment) func(*format.Entry) error) error {
	ring := &memory.ring
	defer func() {
		for i := range ring {
			if ring[i].ready != nil {
				<-ring[i].ready
			}
		}
	}()
	started := 0
	for i := range segments {
		for ; started < min(i+len(ring), len(segments)); started++ {
			into, segment := &ring[started%len(ring)], segments[started]
			into.ready = make(chan struct{})
			go func() {
				defer close(into.ready)
				into.err = l.load(segment, into)
			}()
		}
		next := &ring[i%len(ring)]
		<-next.ready
		if next.err != nil {
			return next.err
		}
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if err := l.decode(next.payloads, visitor(&segments[i])); err != nil {
			return err
		}
	}
	return nil
}

// load reads a segment and checks all its frames.
func (l *Log) load(segment format.Segment, into *loaded) error {
	b, err := into.buffer.Bytes(segment.Used)
	if err != nil {
		return err
	}
	offset := int64(segment.Slot) * l.env.SegmentSize
	if err := l.file.Read(b, offset); err != nil {
		return err
	}
	into.payloads = into.payloads[:0]
	for len(b) > 0 {
		frame, err := format.ParseFrame(b, offset)
		if err != nil || !l.owns(frame) || frame.Segment != segment.Number {
			return l.file.Damage(offset, fmt.Sprintf("a frame of segment %d is missing, or its header is broken", segment.Number))
		}
		entries, err := frame.Payload(b)
		if err != nil {
			return l.file.Damage(offset, fmt.Sprintf("a frame of segment %d fails its checksum", segment.Number))
		}
		into.payloads = append(into.payloads, payload{offset: offset, entries: entries})
		b, offset = b[frame.Size:], offset+frame.Size
	}
	return nil
}

func (l *Log) decode(payloads []payload, visit func(*format.Entry) error) error {
	var entry format.Entry
	for _, p := range payloads {
		decoder := format.NewDecoder(l.zone, p.entries)
		for decoder.Next(&entry) {
			if err := visit(&entry); err != nil {
				return err
			}
		}
		if err := decoder.Err(); err != nil {
			return l.file.Damage(p.offset, err.Error())
		}
	}
	return nil
}

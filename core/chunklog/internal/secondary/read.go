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
	payloads []payload // Those of the intact frames.
	damage   []error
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

// Visitor is told what Read finds. An error of its functions ends the reading.
type Visitor struct {
	// Frame, if set, is called before each frame's entries.
	Frame func(segment *format.Segment, offset int64)
	// Entry, if set, is called for each entry, which is valid only during the call.
	Entry func(*format.Entry) error
	// Entries, if set in its place, is called for a few at a time.
	Entries func([]format.Entry) error
	// Damage, if set, is called for each damaged stretch, which is then skipped.
	// Otherwise damage ends the reading.
	Damage func(error)
}

// Few is the most entries that a visitor gets at a time.
const Few = 256

// Take passes entries to whichever function the visitor has for them.
func (v Visitor) Take(entries []format.Entry) (err error) {
	if v.Entries != nil {
		return v.Entries(entries)
	}
	for i := 0; i < len(entries) && err == nil; i++ {
		err = v.Entry(&entries[i])
	}
	return err
}

// Read goes through durable segments in order. It may run beside the log's writer.
func (l *Log) Read(ctx context.Context, memory *Memory, segments []format.Segment, v Visitor) error {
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
			into, segment := &ring[started%len(ring)], &segments[started]
			into.ready = make(chan struct{})
			go func() {
				defer close(into.ready)
				into.err = l.load(segment, into, v.Damage != nil)
			}()
		}
		next := &ring[i%len(ring)]
		<-next.ready
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if err := l.visit(&segments[i], next, v); err != nil {
			return err
		}
	}
	return nil
}

// load reads a segment and checks its frames. Unless it is to go on past damage,
// the first is its error.
func (l *Log) load(segment *format.Segment, into *loaded, pastDamage bool) error {
	into.payloads, into.damage = into.payloads[:0], nil
	b, err := into.buffer.Bytes(segment.Used)
	if err != nil {
		return err
	}
	offset := int64(segment.Slot) * l.env.SegmentSize
	if err := l.file.Read(b, offset); err != nil {
		if !pastDamage {
			return err
		}
		if unreadable := l.file.ReadWhatIsLeft(b, offset); len(unreadable) > 0 {
			into.damage = append(into.damage, unreadable[0])
		}
	}
	for intact := true; len(b) > 0; {
		size, entries, flaw := l.parse(b, offset, segment.Number)
		if flaw == "" {
			into.payloads = append(into.payloads, payload{offset: offset, entries: entries})
		} else if intact {
			into.damage = append(into.damage, l.file.Damage(offset, fmt.Sprintf("a frame of segment %d %s", segment.Number, flaw)))
		}
		b, offset, intact = b[size:], offset+size, flaw == ""
	}
	if len(into.damage) > 0 && !pastDamage {
		return into.damage[0]
	}
	return nil
}

// parse checks the frame at the start of b. If that has a flaw, size is how far
// to skip.
func (l *Log) parse(b []byte, offset int64, segment uint64) (size int64, entries []byte, flaw string) {
	frame, err := format.ParseFrame(b, offset)
	if err != nil || !l.owns(frame) || frame.Segment != segment {
		return l.file.Block(), nil, "is missing, or its header is broken"
	}
	if entries, err = frame.Payload(b); err != nil {
		return l.file.Block(), nil, "fails its checksum"
	}
	return frame.Size, entries, ""
}

func (l *Log) visit(segment *format.Segment, content *loaded, v Visitor) error {
	if content.err != nil {
		return content.err
	}
	for _, damage := range content.damage {
		v.Damage(damage)
	}
	if v.Entry == nil && v.Entries == nil {
		return nil
	}
	var entries [Few]format.Entry
	for _, p := range content.payloads {
		if v.Frame != nil {
			v.Frame(segment, p.offset)
		}
		decoder := format.NewDecoder(l.zone, p.entries)
		for n := len(entries); n == len(entries); {
			for n = 0; n < len(entries) && decoder.Next(&entries[n]); {
				n++
			}
			if err := v.Take(entries[:n]); err != nil {
				return err
			}
		}
		if decoder.Err() != nil {
			damage := l.file.Damage(p.offset, decoder.Err().Error())
			if v.Damage == nil {
				return damage
			}
			v.Damage(damage)
		}
	}
	return nil
}

// Table returns the segments as they are now. It never waits for the device.
func (l *Log) Table() []format.Segment {
	l.mu.reading.Lock()
	defer l.mu.reading.Unlock()
	return l.table.list()
}

// Has reports whether a segment is still in the log.
func (l *Log) Has(segment *format.Segment) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.table.at(segment.Slot).Number == segment.Number
}

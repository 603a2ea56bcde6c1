package secondary

import "github.com/ramkeep/ramkeep/core/chunklog/internal/format"

// write gathers the frames of one write to one segment. Damage costs a whole
// frame, so a large write is made of many.
type write struct {
	// buf has the sealed frames. Its capacity is all the room that there is.
	buf     []byte
	offset  int64
	segment uint64
}

// frameSize is the size beyond which a frame takes no further entry.
func (e *Env) frameSize() int64 { return format.Align(max(e.SegmentSize/32, 32<<10), e.Disk.Block) }

// begin returns a frame with room for need bytes of entries, or nil if the write
// is too full.
func (w *write) begin(env *Env, need int) []byte {
	size, room := format.FrameSize(need, env.Disk.Block), w.buf[len(w.buf):cap(w.buf)]
	if size > int64(len(room)) {
		return nil
	}
	return room[:format.HeaderSize:min(int64(len(room)), max(size, env.frameSize()))]
}

// seal completes the frame from begin, and returns its size.
func (w *write) seal(env *Env, frame []byte, header format.Header) int64 {
	header.Segment, header.Generation = w.segment, env.Run
	size := len(format.Seal(frame, header, w.end(), env.Disk.Block))
	w.buf = w.buf[:len(w.buf)+size]
	return int64(size)
}

// end returns the offset in the log after the sealed frames.
func (w *write) end() int64 { return w.offset + int64(len(w.buf)) }

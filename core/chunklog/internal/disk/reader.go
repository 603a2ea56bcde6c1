package disk

import (
	"errors"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

// readAhead is how much a Reader fetches at once when it goes through a log.
const readAhead = 1 << 20

// Reader finds the frames in a log that does not change meanwhile. Its methods
// return [format.ErrNoFrame] where there is no intact frame.
type Reader struct {
	// OnUnreadable, if set, is told of each block that cannot be read, which then
	// looks empty.
	OnUnreadable func(*core.DamageError)

	file   *File
	buffer Buffer
	window []byte // What was last read, from start.
	start  int64
}

// NewReader returns a reader, which must be closed.
func NewReader(file *File) *Reader { return &Reader{file: file} }

// Close frees the reader's memory.
func (r *Reader) Close() { r.buffer.Free() }

// Header returns the frame header at offset, reading only one block.
func (r *Reader) Header(offset int64) (format.Frame, error) {
	return r.header(offset, offset+r.file.Block())
}

// Frame returns the frame that starts at offset and ends by limit, with its
// payload, which is valid until the next call.
func (r *Reader) Frame(offset, limit int64) (format.Frame, []byte, error) {
	frame, err := r.header(offset, limit)
	if err != nil {
		return format.Frame{}, nil, err
	}
	b, err := r.fetch(offset, frame.Size, limit)
	if err != nil {
		return format.Frame{}, nil, err
	}
	payload, err := frame.Payload(b)
	return frame, payload, err
}

// Search calls visit for each block from offset up to limit that starts with an
// intact frame header, whatever has become of the frame's body.
func (r *Reader) Search(offset, limit int64, visit func(format.Frame)) error {
	for limit = min(limit, r.file.Size()); offset < limit; offset += r.file.Block() {
		frame, err := r.header(offset, limit)
		if err == nil {
			visit(frame)
		} else if !errors.Is(err, format.ErrNoFrame) {
			return err
		}
	}
	return nil
}

// ErrForeign tells Walk that a frame is not what is looked for, and may overlap
// those that are.
var ErrForeign = errors.New("foreign frame")

// Walk calls visit for each intact frame header in the log, wherever it is. The
// payload is nil if the frame's body is broken.
func (r *Reader) Walk(visit func(offset int64, frame format.Frame, payload []byte) error) error {
	for offset, limit := int64(0), r.file.Size(); offset < limit; offset += r.file.Block() {
		frame, err := r.header(offset, limit)
		if errors.Is(err, format.ErrNoFrame) {
			continue
		}
		var payload []byte
		if err == nil {
			_, payload, err = r.Frame(offset, limit)
		}
		if err == nil || errors.Is(err, format.ErrNoFrame) {
			err = visit(offset, frame, payload)
		}
		if err == nil && payload != nil {
			offset += frame.Size - r.file.Block()
		} else if err != nil && !errors.Is(err, ErrForeign) {
			return err
		}
	}
	return nil
}

func (r *Reader) header(offset, limit int64) (format.Frame, error) {
	b, err := r.fetch(offset, r.file.Block(), limit)
	if err != nil {
		return format.Frame{}, err
	}
	return format.ParseFrame(b, offset)
}

// fetch returns n bytes from offset, and reads ahead no further than limit.
func (r *Reader) fetch(offset, n, limit int64) ([]byte, error) {
	if at := offset - r.start; at >= 0 && at+n <= int64(len(r.window)) && offset+n <= limit {
		return r.window[at : at+n], nil
	}
	available := min(limit, r.file.Size()) - offset
	if n > available {
		return nil, format.ErrNoFrame
	}
	r.window = nil
	window, err := r.buffer.Bytes(min(format.Align(max(n, readAhead), r.file.Block()), available))
	if err != nil {
		return nil, err
	}
	if err := r.file.Read(window, offset); err != nil {
		if r.OnUnreadable == nil {
			return nil, err
		}
		for _, damage := range r.file.ReadWhatIsLeft(window, offset) {
			r.OnUnreadable(damage)
		}
	}
	r.window, r.start = window, offset
	return window[:n], nil
}

package resp

import (
	"errors"
	"io"

	"github.com/ramkeep/ramkeep/core/bulk"
)

const (
	// A buffer starts small, for the sake of idle connections, and grows to
	// streamingBuffer while reads keep filling it.
	initialBuffer   = 4 << 10
	streamingBuffer = 256 << 10
	// Memory beyond these is given up after the message that needed it.
	retainedBuffer    = 1 << 20
	retainedArguments = 16 << 10
	// readAhead is the most that is read past the known end of a request into a buffer that only that
	// request has needed. It lets the buffer become small again right after the request.
	readAhead = 64 << 10
	// hugeGrowth is about the largest factor by which a large buffer grows while an argument is known to need far more.
	hugeGrowth = 8
	// argumentCost is about what the parser and a command's handler take for each argument.
	argumentCost = 64
)

// ErrNoRoom reports that a [Budget] has refused memory without which a request cannot be read.
var ErrNoRoom = errors.New("no memory for the request")

// Budget decides how much memory a [RequestReader] may hold.
type Budget interface {
	// Resize reports whether the reader may hold so many bytes in place of what it holds now. It always
	// agrees to fewer. If needed is true, the reader cannot go on without them, and Resize may wait.
	Resize(bytes int, needed bool) bool
}

// Fill reads once from source. Call it only after Next has returned nil.
func (r *RequestReader) Fill(source io.Reader) error {
	if !r.makeRoom() {
		return ErrNoRoom
	}
	end := cap(r.buf)
	if end > streamingBuffer {
		end = min(end, max(r.needed, len(r.buf))+readAhead)
	}
	n, err := source.Read(r.buf[len(r.buf):end])
	r.buf = r.buf[:len(r.buf)+n]
	if n > 0 {
		return nil // a lasting error comes again
	}
	return err
}

// Shrink gives up all memory that the bytes which have arrived do not need. Call it only when the
// arguments from Next are no longer in use.
func (r *RequestReader) Shrink() {
	if size := r.Buffered() + initialBuffer; size < cap(r.buf) {
		r.resize(size, false)
	}
	r.spans, r.args = append([]span(nil), r.spans...), nil
}

// makeRoom moves the incomplete request to the front of a buffer that has space
// behind it, and reports whether it could.
func (r *RequestReader) makeRoom() bool {
	pending := r.Buffered()
	size, full := r.bufferSize(pending), pending == cap(r.buf)
	if size != cap(r.buf) && !r.resize(size, full) && full {
		return false
	}
	if r.start > 0 {
		r.buf, r.start = append(r.buf[:0], r.buf[r.start:]...), 0
	}
	if cap(r.spans) > retainedArguments && len(r.spans) < retainedArguments/2 {
		r.spans, r.args = append([]span(nil), r.spans...), nil
	}
	return true
}

// resize moves the unparsed bytes to a new buffer, unless the budget refuses.
func (r *RequestReader) resize(size int, needed bool) bool {
	if r.Budget != nil && !r.Budget.Resize(size+argumentCost*len(r.spans), needed) && size > cap(r.buf) {
		return false
	}
	old := r.buf
	r.buf, r.start = bulk.Append(make([]byte, 0, size), old[r.start:]), 0
	dropBuffer(old)
	r.args = nil // they would keep the old buffer alive
	return true
}

func (r *RequestReader) bufferSize(pending int) int {
	size := cap(r.buf)
	switch {
	case size == 0:
		return initialBuffer
	case pending == size && size >= retainedBuffer && r.needed > 2*size:
		// Steps that are counted back from the end of a huge argument leave the least garbage. The spare
		// room is for short arguments after it.
		next := r.needed + initialBuffer
		for next/hugeGrowth > size {
			next /= hugeGrowth
		}
		return next
	case pending == size && r.missing == 1 && r.needed > pending:
		// The request's end is known, so doubling need not overshoot it.
		return size + min(size, max(r.needed-size, streamingBuffer))
	case pending == size:
		return size + min(size, MaxRequestSize-size+initialBuffer)
	case size > retainedBuffer && pending < streamingBuffer:
		return streamingBuffer
	case len(r.buf) == size && size < streamingBuffer:
		return min(2*size, streamingBuffer)
	}
	return size
}

package resp

import (
	"strconv"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/bulk"
)

const (
	crlf = "\r\n"
	// bulkFraming is the most that a bulk string takes beyond its bytes.
	bulkFraming = len("$1073741824\r\n\r\n")
)

// Version is a version of the protocol.
type Version int

// A connection speaks RESP2 until HELLO chooses otherwise.
const (
	RESP2 Version = 2
	RESP3 Version = 3
)

// Writer builds replies or requests in memory. The zero value is ready for use.
type Writer struct{ buf []byte }

// Bytes returns what was written. It is valid until the next change.
func (w *Writer) Bytes() []byte { return w.buf }

// Len returns how many bytes were written.
func (w *Writer) Len() int { return len(w.buf) }

// Cap returns how many bytes of memory the Writer holds.
func (w *Writer) Cap() int { return cap(w.buf) }

// CapAfter returns about what Cap would be after a value of n more bytes.
func (w *Writer) CapAfter(n int) int {
	if n += bulkFraming; n > cap(w.buf)-len(w.buf) {
		return w.grownSize(n)
	}
	return cap(w.buf)
}

// Truncate takes back all but the first n bytes.
func (w *Writer) Truncate(n int) { w.buf = w.buf[:n] }

// Reset empties the Writer, and keeps its memory unless that is large.
func (w *Writer) Reset() {
	if cap(w.buf) > retainedBuffer {
		w.buf = nil
	}
	w.buf = w.buf[:0]
}

// Release empties the Writer, and leaves its memory to other writers unless that is very small.
func (w *Writer) Release() {
	if cap(w.buf) > smallWriter {
		recycleBuffer(w.buf)
		w.buf = nil
	}
	w.buf = w.buf[:0]
}

// Raw writes bytes that are encoded already.
func (w *Writer) Raw(encoded []byte) {
	w.reserve(len(encoded))
	w.put(encoded)
}

// Array starts an array of the n values that follow.
func (w *Writer) Array(n int) { w.header('*', int64(n)) }

// ArrayAt starts an array of the n values that were written from an offset on.
func (w *Writer) ArrayAt(offset, n int) {
	var start Writer
	start.Array(n)
	end := len(w.buf)
	w.Raw(start.buf)
	for ; end > offset; end -= bulk.Step { // The runtime cannot interrupt one long copy.
		from := max(offset, end-bulk.Step)
		copy(w.buf[from+len(start.buf):], w.buf[from:end])
	}
	copy(w.buf[offset:], start.buf)
}

// Set starts a set of the n values that follow.
func (w *Writer) Set(version Version, n int) {
	if version == RESP2 {
		w.Array(n)
		return
	}
	w.header('~', int64(n))
}

// Text writes lines that a terminal should show as they are.
func (w *Writer) Text(version Version, text string) {
	if version == RESP2 {
		w.BulkString(text)
		return
	}
	const format = "txt:"
	w.header('=', int64(len(format)+len(text)))
	w.buf = append(append(append(w.buf, format...), text...), crlf...)
}

// Command writes a whole request.
func (w *Writer) Command(words ...string) {
	w.Array(len(words))
	for _, word := range words {
		w.BulkString(word)
	}
}

// Map starts a map of the n keys that follow, each with its value behind it.
func (w *Writer) Map(version Version, n int) {
	if version == RESP2 {
		w.Array(2 * n)
		return
	}
	w.header('%', int64(n))
}

// Int writes an integer.
func (w *Writer) Int(n int64) { w.header(':', n) }

// Flag writes 1 for true and 0 for false, as Redis does in both versions.
func (w *Writer) Flag(set bool) {
	if set {
		w.Int(1)
	} else {
		w.Int(0)
	}
}

// Null writes a missing value.
func (w *Writer) Null(version Version) {
	if version == RESP2 {
		w.buf = append(w.buf, "$-1\r\n"...)
		return
	}
	w.buf = append(w.buf, "_\r\n"...)
}

// Bulk writes any bytes as a bulk string.
func (w *Writer) Bulk(value []byte) {
	w.beginBulk(len(value))
	w.put(value)
	w.buf = append(w.buf, crlf...)
}

// BulkString is Bulk for a string.
func (w *Writer) BulkString(value string) {
	w.beginBulk(len(value))
	w.buf = append(append(w.buf, value...), crlf...)
}

func (w *Writer) beginBulk(length int) {
	w.reserve(length + bulkFraming)
	w.header('$', int64(length))
}

// put writes bytes for which there is room.
func (w *Writer) put(data []byte) {
	if len(data) > bulk.Step {
		w.buf = bulk.Append(w.buf, data)
		return
	}
	w.buf = append(w.buf, data...)
}

// BulkUint writes a decimal number as a bulk string.
func (w *Writer) BulkUint(n uint64) {
	var digits [len("18446744073709551615")]byte
	w.Bulk(strconv.AppendUint(digits[:0], n, 10))
}

// IDs writes each ID as a bulk string of 16 hex digits.
func (w *Writer) IDs(ids []core.ChunkID) {
	w.reserve(len(ids) * len("$16\r\n0123456789abcdef\r\n"))
	buf := w.buf
	for _, id := range ids {
		buf, _ = id.AppendText(append(buf, "$16\r\n"...)) // never fails
		buf = append(buf, crlf...)
	}
	w.buf = buf
}

// Status writes a simple string, such as OK.
func (w *Writer) Status(text string) { w.line('+', text) }

// Error writes an error. By convention text starts with a code in capitals.
func (w *Writer) Error(text string) { w.line('-', text) }

// line blanks out line ends, by which quoted input could forge a reply.
func (w *Writer) line(kind byte, text string) {
	w.buf = append(w.buf, kind)
	for i := range len(text) {
		c := text[i]
		if c == '\r' || c == '\n' {
			c = ' '
		}
		w.buf = append(w.buf, c)
	}
	w.buf = append(w.buf, crlf...)
}

func (w *Writer) header(kind byte, n int64) {
	w.buf = append(strconv.AppendInt(append(w.buf, kind), n, 10), crlf...)
}

// reserve makes room for n bytes.
func (w *Writer) reserve(n int) {
	if cap(w.buf)-len(w.buf) < n {
		w.grow(n)
	}
}

func (w *Writer) grow(n int) {
	old := w.buf
	w.buf = bulk.Append(newBuffer(w.grownSize(n)), old)
	recycleBuffer(old)
}

// grownSize doubles, where append would grow a large reply by quarters and copy it five times over.
// It leaves room for a few short replies behind a large one.
func (w *Writer) grownSize(n int) int {
	const spare = 64
	size := len(w.buf) + max(n, len(w.buf)) + spare
	if size > retainedBuffer {
		size += smallWriter
	}
	return size
}

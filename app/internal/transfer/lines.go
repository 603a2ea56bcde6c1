package transfer

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/ramkeep/ramkeep/app/internal/textfile"
	"github.com/ramkeep/ramkeep/core"
)

// lineReader splits text into lines that end in LF or CRLF.
type lineReader struct {
	in *bufio.Reader
	// limit bounds a line without its line end.
	limit int64
	// number is that of the last line asked for, from 1.
	number int64
	// ended keeps a terminal, which reports its end only once, from being read
	// again.
	ended bool
	// peeked are the lines that next has yet to return, and peekErr is what comes after them.
	peeked  [][]byte
	peekErr error
}

func newLineReader(text io.Reader, limit int64) *lineReader {
	return &lineReader{in: bufio.NewReaderSize(text, batchBytes), limit: limit}
}

// peek returns the line after those that it has returned before, and keeps it for next. Once it has
// reported that there is none, it must not be called again.
func (r *lineReader) peek() (line []byte, ok bool) {
	if line, r.peekErr = r.read(); r.peekErr != nil {
		return nil, false
	}
	if len(line) <= batchBytes { // A longer line does not point into the buffer.
		line = bytes.Clone(line)
	}
	r.peeked = append(r.peeked, line)
	return line, true
}

// next returns a line that the caller may change and use until the next call, or
// io.EOF.
func (r *lineReader) next() ([]byte, error) {
	if len(r.peeked) > 0 {
		line := r.peeked[0]
		r.peeked[0], r.peeked = nil, r.peeked[1:]
		if int64(len(line)) > r.limit { // The limit may have been lowered since.
			return nil, r.tooLong()
		}
		return line, nil
	}
	if r.peekErr != nil {
		return nil, r.peekErr
	}
	return r.read()
}

func (r *lineReader) read() ([]byte, error) {
	if r.ended {
		return nil, io.EOF
	}
	r.number++
	line, err := r.in.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		line, err = r.readLong(line)
	}
	r.ended = errors.Is(err, io.EOF)
	if err != nil && (!r.ended || len(line) == 0) {
		return nil, err
	}
	line = bytes.TrimSuffix(bytes.TrimSuffix(line, []byte("\n")), []byte("\r"))
	switch {
	case int64(len(line)) > r.limit:
		return nil, r.tooLong()
	case r.number == 1 && r.ended && bytes.IndexByte(line, '\r') >= 0:
		return nil, errors.New("the file's lines end in CR alone: save it with LF or CRLF")
	}
	return line, nil
}

// readLong reads the rest of a line that does not fit the buffer.
func (r *lineReader) readLong(piece []byte) ([]byte, error) {
	var pieces [][]byte
	size, err := int64(0), bufio.ErrBufferFull
	for ; errors.Is(err, bufio.ErrBufferFull); piece, err = r.in.ReadSlice('\n') {
		if size += int64(len(piece)); size > r.limit+int64(len("\r")) {
			return nil, r.tooLong()
		}
		pieces = append(pieces, bytes.Clone(piece))
	}
	return bytes.Join(append(pieces, piece), nil), err
}

func (r *lineReader) tooLong() error {
	return fmt.Errorf("it is longer than %d bytes, which no chunk can hold: split it", r.limit)
}

// ready reports whether next would return without reading.
func (r *lineReader) ready() bool {
	buffered, _ := r.in.Peek(r.in.Buffered()) // cannot fail
	return len(r.peeked) > 0 || bytes.IndexByte(buffered, '\n') >= 0
}

// encodingSample is more of a file's start than decides its encoding.
const encodingSample = 2 << 10

// lineWriter writes chunks as lines, and refuses those that an import would not
// bring back the same.
type lineWriter struct {
	out  *bufio.Writer
	head []byte // the start of the output
}

func (w *lineWriter) write(id core.ChunkID, value []byte) error {
	var reason string
	switch {
	case bytes.IndexByte(value, '\n') >= 0:
		reason = "contains a newline"
	case bytes.HasSuffix(value, []byte("\r")):
		reason = "ends in a carriage return"
	case len(w.head) < encodingSample && !w.extendHead(value):
		reason = "would make the file look like UTF-16 or start with a byte-order mark"
	default:
		_, _ = w.out.Write(value) // the error lasts
		return outputError(w.out.WriteByte('\n'))
	}
	return fmt.Errorf("chunk %s %s, so it cannot be a line: use --format jsonl", id, reason)
}

// extendHead reports whether the output, with one more line, still reads as the
// bytes that it is.
func (w *lineWriter) extendHead(value []byte) bool {
	w.head = append(append(w.head, value[:min(len(value), encodingSample)]...), '\n')
	read, err := io.ReadAll(textfile.NewReader(bytes.NewReader(w.head)))
	return err == nil && bytes.Equal(read, w.head)
}

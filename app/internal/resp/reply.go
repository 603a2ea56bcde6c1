package resp

import (
	"bufio"
	"errors"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/ramkeep/ramkeep/core"
)

// ErrorReply is an error that the server sent in place of a reply. The stream
// can be read past it.
type ErrorReply string

func (e ErrorReply) Error() string { return string(e) }

// Code returns the error's first word, such as ERR.
func (e ErrorReply) Code() string {
	code, _, _ := strings.Cut(string(e), " ")
	return code
}

// Passing reports whether the command has changed nothing, and may work in a moment.
func (e ErrorReply) Passing() bool {
	code := e.Code()
	return code == "TRYAGAIN" || code == "LOADING" || code == "UNAVAILABLE"
}

// Dialable reports whether an address in a reply names a host. A node that listens on
// all interfaces may go by one that would lead a client to its own host.
func Dialable(address string) bool {
	host, _, err := net.SplitHostPort(address)
	return err == nil && host != "" && !net.ParseIP(host).IsUnspecified()
}

// ReplyReader reads RESP2 replies for a client, which knows what type comes
// next. Its methods fail with an [ErrorReply], a [ProtocolError] or the error
// of the source.
type ReplyReader struct {
	in    *bufio.Reader
	value []byte
}

// NewReplyReader returns a reader of the replies in source.
func NewReplyReader(source io.Reader) *ReplyReader {
	return &ReplyReader{in: bufio.NewReaderSize(source, MaxInlineSize)}
}

// Status reads a simple string, and fails unless it is want.
func (r *ReplyReader) Status(want string) error {
	line, err := r.line('+')
	if err == nil && string(line[1:len(line)-len(crlf)]) != want {
		return unexpected(line)
	}
	return err
}

// StatusOrNull is Status for a reply that may be a null, and reports whether it was not.
func (r *ReplyReader) StatusOrNull(want string) (bool, error) {
	switch kind, err := r.in.Peek(1); {
	case err != nil:
		return false, err
	case kind[0] != '$':
		err := r.Status(want)
		return err == nil, err
	}
	_, found, err := r.Bulk()
	if found {
		return false, ProtocolError("a bulk string in place of a status")
	}
	return false, err
}

// Int reads an integer.
func (r *ReplyReader) Int() (int64, error) {
	line, err := r.line(':')
	if err != nil {
		return 0, err
	}
	n, err := strconv.ParseInt(string(line[1:len(line)-len(crlf)]), 10, 64)
	if err != nil {
		return 0, unexpected(line)
	}
	return n, nil
}

// Array reads the start of an array, and returns how many values follow.
func (r *ReplyReader) Array() (int, error) {
	n, err := r.number('*')
	if n < 0 || n > MaxArguments {
		return 0, ProtocolError("invalid multibulk length")
	}
	return int(n), err
}

// ArrayOf reads the start of an array, and fails unless it has so many values.
func (r *ReplyReader) ArrayOf(want int) error {
	got, err := r.Array()
	if err == nil && got != want {
		return protocolErrorf("%d values in place of %d", got, want)
	}
	return err
}

// Strings reads an array of bulk strings.
func (r *ReplyReader) Strings() (all []string, err error) {
	n, err := r.Array()
	for ; n > 0 && err == nil; n-- {
		var text []byte
		text, _, err = r.Bulk()
		all = append(all, string(text))
	}
	return all, err
}

// Bulk reads a bulk string or a null. The value is valid until the next call.
func (r *ReplyReader) Bulk() (value []byte, found bool, err error) {
	length, err := r.number('$')
	switch {
	case err != nil || length == -1:
		return nil, false, err
	case length < 0 || length > MaxBulkSize:
		return nil, false, ProtocolError("invalid bulk length")
	}
	value, err = r.read(int(length) + len(crlf))
	if err != nil {
		return nil, false, err
	}
	if string(value[length:]) != crlf {
		return nil, false, ProtocolError("a bulk string is longer than its stated length")
	}
	return value[:length], true, nil
}

// ID reads a chunk ID.
func (r *ReplyReader) ID() (id core.ChunkID, err error) {
	text, _, err := r.Bulk()
	if err != nil {
		return 0, err
	}
	if err := id.UnmarshalText(text); err != nil {
		return 0, ProtocolError(err.Error())
	}
	return id, nil
}

// IDs reads an array of chunk IDs, and appends them to dst.
func (r *ReplyReader) IDs(dst []core.ChunkID) ([]core.ChunkID, error) {
	n, err := r.Array()
	if err != nil {
		return dst, err
	}
	for range n {
		id, err := r.ID()
		if err != nil {
			return dst, err
		}
		dst = append(dst, id)
	}
	return dst, nil
}

func (r *ReplyReader) read(n int) ([]byte, error) {
	if cap(r.value) > retainedBuffer && n <= retainedBuffer {
		r.value = nil
	}
	if n <= r.in.Size() {
		value, err := r.in.Peek(n)
		_, _ = r.in.Discard(len(value)) // buffered, so it cannot fail
		return value, err
	}
	for r.value = r.value[:0]; len(r.value) < n; {
		have := len(r.value)
		step := min(n-have, max(have, streamingBuffer))
		r.value = slices.Grow(r.value, step)[:have+step]
		if _, err := io.ReadFull(r.in, r.value[have:]); err != nil {
			return nil, err
		}
	}
	return r.value, nil
}

func (r *ReplyReader) number(kind byte) (int64, error) {
	line, err := r.line(kind)
	if err != nil {
		return 0, err
	}
	n, size, ok := parseHeader(line)
	if !ok || size != len(line) {
		return 0, unexpected(line)
	}
	return n, nil
}

// line returns the next line, with its type byte and CRLF.
func (r *ReplyReader) line(kind byte) ([]byte, error) {
	line, err := r.in.ReadSlice('\n')
	switch {
	case errors.Is(err, bufio.ErrBufferFull):
		return nil, unexpected(line)
	case err != nil:
		return nil, err
	case len(line) <= len(crlf) || line[len(line)-len(crlf)] != '\r':
		return nil, unexpected(line)
	case line[0] == '-':
		return nil, ErrorReply(line[1 : len(line)-len(crlf)])
	case line[0] != kind:
		return nil, unexpected(line)
	}
	return line, nil
}

func unexpected(line []byte) error { return protocolErrorf("unexpected reply %.40q", line) }

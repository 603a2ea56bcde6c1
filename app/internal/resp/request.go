// Package resp reads and writes the Redis protocol, RESP2 and RESP3.
//
// A request is an array of bulk strings, or an inline command as a person types
// it:
//
//	*2\r\n  $4\r\nECHO\r\n  $2\r\nhi\r\n
//	ECHO "hi"\r\n
//
// Buffers grow with the bytes that arrive, never by a length that the peer
// claims, and in a steady state nothing is allocated.
package resp

import (
	"bytes"
	"fmt"
	"math"

	"github.com/ramkeep/ramkeep/core"
)

// Limits on one request.
const (
	// MaxArguments counts the command's name too.
	MaxArguments = 1 << 20
	// MaxBulkSize bounds one argument of a CHUNK command, and MaxStringSize one of any other.
	MaxBulkSize   = core.MaxChunkSize
	MaxStringSize = 512 << 20
	// MaxRequestSize bounds the bytes on the wire.
	MaxRequestSize = MaxBulkSize + 16<<20
	// MaxInlineSize bounds an inline command with its line end.
	MaxInlineSize = 64 << 10
)

const (
	// These are Redis's limits before AUTH.
	smallArguments = 10
	smallValue     = 16 << 10

	// maxDigits keeps a length from overflowing.
	maxDigits = 18
)

// ProtocolError reports input that is malformed or beyond a limit. The stream
// cannot be read past it, unless [RequestReader.Skip] says so.
type ProtocolError string

func (e ProtocolError) Error() string { return "Protocol error: " + string(e) }

func protocolErrorf(format string, args ...any) error {
	return ProtocolError(fmt.Sprintf(format, args...))
}

// span is the place of an argument, counted from the start of its request, so
// that it stays right when the buffer moves.
type span struct{ start, end uint32 }

// RequestReader splits a client's bytes into requests. Parsing and reading are
// separate calls, so that a server can send its replies before it blocks. The
// zero value is ready for use.
type RequestReader struct {
	// Small allows only requests that are enough to sign in. It counts from the next request on.
	Small bool
	// Budget, unless it is nil, is asked before the buffer changes its size.
	Budget Budget

	buf   []byte
	start int // of the current request in buf

	// An incomplete request is resumed, not parsed again.
	parsed  int // bytes of it
	missing int // arguments
	needed  int // its least size, by the lengths seen so far
	spans   []span

	args [][]byte

	skipping remainder
	// malformed says that the stream has broken the protocol, and not only a limit.
	malformed bool
}

// Buffered returns how many bytes have arrived beyond the last whole request.
func (r *RequestReader) Buffered() int { return len(r.buf) - r.start }

// Outstanding returns how many bytes of the current request are known to be still to come.
func (r *RequestReader) Outstanding() int { return max(r.needed-r.Buffered(), 0) }

// Between reports whether all bytes so far belong to requests that Next has returned or skipped.
func (r *RequestReader) Between() bool { return r.Buffered() == 0 && r.skipping.empty() }

// fail returns the error for input that breaks the protocol.
func (r *RequestReader) fail(format string, args ...any) error {
	r.malformed = true
	return protocolErrorf(format, args...)
}

// Next returns the arguments of the next request, at least one, or nil if
// [RequestReader.Fill] must bring more bytes first. They are valid until the
// next call of either method. An error is a [ProtocolError].
func (r *RequestReader) Next() ([][]byte, error) {
	if !r.skipping.empty() {
		if err := r.skip(); err != nil || !r.skipping.empty() {
			return nil, err
		}
	}
	for r.start < len(r.buf) {
		request := r.buf[r.start:]
		parse := r.parseInline
		if request[0] == '*' {
			parse = r.parseArray
		}
		if complete, err := parse(request); !complete {
			return nil, err
		}
		r.args = r.args[:0]
		for _, s := range r.spans {
			r.args = append(r.args, request[s.start:s.end:s.end])
		}
		r.start += r.parsed
		r.parsed, r.needed, r.spans = 0, 0, r.spans[:0]
		if len(r.args) > 0 { // Redis skips empty requests too
			return r.args, nil
		}
	}
	return nil, nil
}

func (r *RequestReader) parseArray(request []byte) (complete bool, err error) {
	if r.parsed == 0 {
		count, size, ok := parseHeader(request)
		switch {
		case !ok:
			return false, r.fail("invalid multibulk length")
		case size == 0:
			return false, nil
		case r.Small && count > smallArguments:
			return false, ProtocolError("unauthenticated multibulk length")
		}
		r.parsed, r.missing = size, int(max(min(count, math.MaxInt32), 0))
		if count > MaxArguments {
			return false, protocolErrorf("invalid multibulk length: over %d arguments; split the command", MaxArguments)
		}
	}
	for ; r.missing > 0; r.missing-- {
		if complete, err := r.parseBulk(request); !complete {
			return false, err
		}
	}
	return true, nil
}

func (r *RequestReader) parseBulk(request []byte) (complete bool, err error) {
	rest := request[r.parsed:]
	if len(rest) == 0 {
		return false, nil
	}
	length, size, err := r.parseBulkHeader(rest)
	switch {
	case size == 0:
		return false, err
	case r.Small && length > smallValue:
		return false, ProtocolError("unauthenticated bulk length")
	case length > MaxStringSize && length > r.valueLimit(request):
		return false, protocolErrorf("invalid bulk length: a value holds at most %d bytes", r.valueLimit(request))
	case int64(r.parsed+size+len(crlf))+length > MaxRequestSize:
		return false, protocolErrorf("the request is over %d bytes; split the command", MaxRequestSize)
	}
	start := r.parsed + size
	end := start + int(length)
	if r.needed = end + len(crlf); len(request) < r.needed {
		return false, nil
	}
	if string(request[end:r.needed]) != crlf {
		return false, r.fail("a bulk string is longer than its stated length")
	}
	r.spans = append(r.spans, span{uint32(start), uint32(end)})
	r.parsed = r.needed
	return true, nil
}

// parseBulkHeader returns size 0 if the header is malformed or has not yet arrived whole.
func (r *RequestReader) parseBulkHeader(text []byte) (length int64, size int, err error) {
	if text[0] != '$' {
		return 0, 0, r.fail("expected '$', got %+q", text[0])
	}
	length, size, ok := parseHeader(text)
	if !ok || length < 0 {
		return 0, 0, r.fail("invalid bulk length")
	}
	return length, size, nil
}

// valueLimit returns the most bytes that the next argument of a request may have.
func (r *RequestReader) valueLimit(request []byte) int64 {
	const prefix = "chunk."
	if len(r.spans) > 0 {
		name := request[r.spans[0].start:r.spans[0].end]
		if len(name) > len(prefix) && bytes.EqualFold(name[:len(prefix)], []byte(prefix)) {
			return MaxBulkSize
		}
	}
	return MaxStringSize
}

// parseHeader reads a type byte, a decimal number and CRLF. If they may yet
// arrive, it returns size 0 and ok.
func parseHeader(text []byte) (number int64, size int, ok bool) {
	first, sign := 1, int64(1)
	if len(text) > first && text[first] == '-' {
		first, sign = 2, -1
	}
	i := first
	for ; i < len(text) && text[i]-'0' <= 9; i++ {
		if i-first == maxDigits {
			return 0, 0, false
		}
		number = number*10 + int64(text[i]-'0')
	}
	switch {
	case i == len(text):
		return 0, 0, true
	case i == first || text[i] != '\r':
		return 0, 0, false
	case i+1 == len(text):
		return 0, 0, true
	}
	return sign * number, i + len(crlf), text[i+1] == '\n'
}

func (r *RequestReader) parseInline(request []byte) (complete bool, err error) {
	request = request[:min(len(request), MaxInlineSize)]
	end := bytes.IndexByte(request[r.parsed:], '\n')
	if end < 0 {
		if r.parsed = len(request); r.parsed == MaxInlineSize {
			return false, protocolErrorf("too big inline request: over %d bytes; send an array", MaxInlineSize)
		}
		return false, nil
	}
	r.parsed += end + 1
	r.spans, err = splitInline(r.spans, request[:r.parsed])
	return err == nil, err
}

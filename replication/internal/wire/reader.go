package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/ramkeep/ramkeep/core/memstore"
)

const (
	// A Reader's buffer starts small, and grows to usualBuffer while reads fill
	// it. Only a message that has filled it makes it grow further.
	firstBuffer = 8 << 10
	usualBuffer = 512 << 10
	// restingBuffer is the largest buffer that a Reader keeps after Shrink.
	restingBuffer = 128 << 10
	// largeMessage is the size from which a message is read into a block outside the Go heap. There it is not
	// copied as the buffer grows, and its memory goes back to the system as soon as it has been handled.
	largeMessage = 8 << 20
)

// Reader decodes messages in place. Its memory follows the bytes that have
// arrived, never the length that a message claims. Whoever stops reading
// after a call of Next has succeeded must call Trim.
type Reader struct {
	source     io.Reader
	buffer     []byte
	start, end int
	// large has the body of the last message, if that was a large one.
	large *memstore.Block
}

// NewReader returns a reader of the messages in source.
func NewReader(source io.Reader) *Reader {
	return &Reader{source: source, buffer: make([]byte, firstBuffer)}
}

// Next returns the next message, whose body is valid until the next call. It
// returns [io.EOF] only between messages.
func (r *Reader) Next() (Message, error) {
	r.Trim()
	if err := r.fill(HeaderSize); err != nil {
		return Message{}, err
	}
	header := r.buffer[r.start:]
	m := Message{Kind: Kind(header[0]), Argument: binary.LittleEndian.Uint64(header[5:])}
	length := int64(binary.LittleEndian.Uint32(header[1:]))
	if limit, known := maxBody(m.Kind); !known {
		return Message{}, m.Unexpected()
	} else if length > int64(limit) {
		return Message{}, fmt.Errorf("%w: a message of kind %d claims %d bytes, and the limit is %d", ErrProtocol, m.Kind, length, limit)
	}
	size := HeaderSize + int(length)
	if size >= largeMessage {
		if err := r.readLarge(int(length)); err != nil {
			r.Trim()
			return Message{}, err
		}
		m.Body = r.large.Bytes()
		return m, nil
	}
	if err := r.fill(size); err != nil {
		return Message{}, err
	}
	m.Body = r.buffer[r.start+HeaderSize : r.start+size]
	r.start += size
	return m, nil
}

// readLarge reads the body of the next message into r.large, whose pages take RAM only as they are filled.
func (r *Reader) readLarge(length int) (err error) {
	if err := r.fill(usualBuffer); err != nil { // Not even a huge page is spent on a mere claim.
		return err
	}
	if r.large, err = memstore.NewBlock(length); err != nil {
		return fmt.Errorf("receive a message of %d bytes: %w", length, err)
	}
	body := r.large.Bytes()
	buffered := copy(body, r.buffer[r.start+HeaderSize:r.end])
	r.start += HeaderSize + buffered
	if _, err = io.ReadFull(r.source, body[buffered:]); errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// Trim gives back the memory that a long message took. The last body must not be touched afterwards.
func (r *Reader) Trim() {
	if r.large != nil {
		r.large.Release()
		r.large = nil
	}
	if len(r.buffer) > usualBuffer && r.end-r.start < usualBuffer {
		r.move(usualBuffer)
	}
}

// Shrink is Trim for a connection that may now rest. It keeps only a small buffer, since a node has hundreds of
// such connections, and each may have carried one long message.
func (r *Reader) Shrink() {
	if len(r.buffer) > restingBuffer && r.end-r.start < restingBuffer {
		r.move(restingBuffer)
	}
	r.Trim()
}

// fill reads until n bytes are buffered.
func (r *Reader) fill(n int) error {
	for r.end-r.start < n {
		size := len(r.buffer)
		if r.end-r.start == size {
			size = min(4*size, max(n, usualBuffer))
		} else if r.end == size && size < usualBuffer {
			size *= 2
		}
		r.move(size)
		read, err := r.source.Read(r.buffer[r.end:])
		r.end += read
		if err != nil && r.end-r.start < n {
			if errors.Is(err, io.EOF) && r.end > r.start {
				return io.ErrUnexpectedEOF
			}
			return err
		}
	}
	return nil
}

// move puts the unread bytes at the start of a buffer of the given size.
func (r *Reader) move(size int) {
	unread := r.buffer[r.start:r.end]
	if size != len(r.buffer) {
		defer recycleBuffer(r.buffer)
		r.buffer = newBuffer(size)
	} else if r.start == 0 {
		return
	}
	r.start, r.end = 0, copy(r.buffer, unread)
}

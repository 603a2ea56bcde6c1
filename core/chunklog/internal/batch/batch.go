// Package batch encodes puts and deletes on their way to the log: in a caller's
// batch, in a log message, and in the write buffer. The encoding is built for
// speed, and is never stored.
//
//	| chunk ID: 8 | length, or all ones for a delete: 4 | flags: 1 | value |
package batch

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/bulk"
)

const (
	// HeaderSize is what an operation takes beyond its value.
	HeaderSize = 13
	// PartHeaderSize is what a part takes beyond its bytes of the value.
	PartHeaderSize = HeaderSize + 4

	deleteLength = math.MaxUint32
)

var le = binary.LittleEndian

// AppendPut appends a put.
func AppendPut(dst []byte, id core.ChunkID, flags uint8, value []byte) []byte {
	if size := HeaderSize + len(value); size > min(cap(dst)-len(dst), bulk.Step) {
		return bulk.Append(appendHeader(bulk.Grow(dst, size), id, uint32(len(value)), flags), value)
	}
	return append(appendHeader(dst, id, uint32(len(value)), flags), value...)
}

// AppendPutHeader appends a put without flags, up to where its value begins.
func AppendPutHeader(dst []byte, id core.ChunkID, length int) []byte {
	return appendHeader(dst, id, uint32(length), 0)
}

// AppendDelete appends a delete.
func AppendDelete(dst []byte, id core.ChunkID) []byte {
	return appendHeader(dst, id, deleteLength, 0)
}

func appendHeader(dst []byte, id core.ChunkID, length uint32, flags uint8) []byte {
	return append(le.AppendUint32(le.AppendUint64(dst, uint64(id)), length), flags)
}

// Op is valid, encoded operations, seen from the start of one of them.
type Op []byte

// ID returns the chunk that the operation is on.
func (op Op) ID() core.ChunkID { return core.ChunkID(le.Uint64(op)) }

// IsDelete tells a delete from a put.
func (op Op) IsDelete() bool { return le.Uint32(op[8:]) == deleteLength }

// Flags returns the flags of a put.
func (op Op) Flags() uint8 { return op[12] }

// Size returns the length of the operation, which is where the next one starts.
func (op Op) Size() int {
	if op.IsDelete() {
		return HeaderSize
	}
	return HeaderSize + int(le.Uint32(op[8:]))
}

// Value returns the value of a put. That of a delete is empty.
func (op Op) Value() []byte { return op[HeaderSize:op.Size()] }

// PartHeader returns what precedes a piece of the put's value that starts at
// offset: the put's own header, and the offset.
func (op Op) PartHeader(offset int) (header [PartHeaderSize]byte) {
	copy(header[:], op[:HeaderSize])
	le.PutUint32(header[HeaderSize:], uint32(offset))
	return header
}

// Part is a piece of a put that is too long for one entry.
type Part struct {
	ID            core.ChunkID
	Flags         uint8
	Total, Offset uint32
	Bytes         []byte
}

// ParsePart decodes a part header and the piece after it.
func ParsePart(b []byte) Part {
	return Part{
		ID:     Op(b).ID(),
		Flags:  Op(b).Flags(),
		Total:  le.Uint32(b[8:]),
		Offset: le.Uint32(b[HeaderSize:]),
		Bytes:  b[PartHeaderSize:],
	}
}

// Count checks that b consists of whole operations, and counts all of them and
// the puts.
func Count(b []byte) (count, puts int, err error) {
	for ; len(b) > 0; count++ {
		if len(b) < HeaderSize {
			return 0, 0, fmt.Errorf("operation %d is cut off in its header", count+1)
		}
		size := Op(b).Size()
		if size > len(b) || size > HeaderSize+core.MaxChunkSize {
			return 0, 0, fmt.Errorf("operation %d claims %d bytes, and %d are left", count+1, size, len(b))
		}
		if !Op(b).IsDelete() {
			puts++
		}
		b = b[size:]
	}
	return count, puts, nil
}

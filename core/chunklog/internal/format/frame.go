// Package format encodes and decodes all that the engine stores. It does no
// I/O. docs/format.md is the specification.
//
// Every write is one frame:
//
//	0       4            8         10     11  12         16     20       24
//	| magic | header CRC | version | kind | 0 | body CRC | size | length |
//	24         32           40         48       56        64
//	| identity | generation | sequence | synced | segment | payload | zeros to the next block |
package format

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
)

const (
	// Current is the format version that this code reads and writes.
	Current = 1
	// HeaderSize is the length of a frame's header.
	HeaderSize = 64
	// MinBlockSize is the least that frames are padded to. Many disks that take
	// 512-byte writes tear in units of this size.
	MinBlockSize = 4096

	// MaxPayload is the length of the longest payload.
	MaxPayload = 1<<31 - 1

	magic = "RKLF"
)

// Kind says what a frame's payload is.
type Kind uint8

// The kinds of frame.
const (
	KindManifest Kind = 1 + iota
	KindPrimary
	KindEntries
	KindCheckpoint
	KindSurvivors
)

var (
	// ErrNoFrame reports bytes that are not a whole, intact frame.
	ErrNoFrame = errors.New("no intact frame")
	// ErrNewerFormat reports an intact frame of a format version after Current.
	ErrNewerFormat = errors.New("written by a newer release of ramkeep")

	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// Header describes a frame. The meaning of the numbers depends on the kind.
type Header struct {
	Kind       Kind
	Identity   uint64
	Generation uint64
	Sequence   uint64
	Synced     uint64
	Segment    uint64
}

// Frame is a header as it was read, with what is needed to check its body.
type Frame struct {
	Header
	// Size is the length of header, payload and padding.
	Size int64

	length  int64
	bodyCRC uint32
}

// Align rounds n up to a multiple of block, which is a power of two.
func Align(n, block int64) int64 { return (n + block - 1) &^ (block - 1) }

// FrameSize returns the size of a frame with a payload of the given length.
func FrameSize(length int, block int64) int64 { return Align(HeaderSize+int64(length), block) }

// Seal completes a frame that will be written at offset, and returns it. buf
// holds HeaderSize spare bytes and then the payload, and has the capacity for
// the padding.
func Seal(buf []byte, h Header, offset, block int64) []byte {
	length := len(buf) - HeaderSize
	frame := buf[:FrameSize(length, block)]
	clear(frame[len(buf):])

	copy(frame, magic)
	le.PutUint16(frame[8:], Current)
	frame[10], frame[11] = byte(h.Kind), 0
	le.PutUint32(frame[12:], bodyCRC(frame))
	le.PutUint32(frame[16:], uint32(len(frame)))
	le.PutUint32(frame[20:], uint32(length))
	le.PutUint64(frame[24:], h.Identity)
	le.PutUint64(frame[32:], h.Generation)
	le.PutUint64(frame[40:], h.Sequence)
	le.PutUint64(frame[48:], h.Synced)
	le.PutUint64(frame[56:], h.Segment)
	le.PutUint32(frame[4:], headerCRC(frame, offset))
	return frame
}

// ParseFrame decodes the header at the start of b, which was read at offset.
func ParseFrame(b []byte, offset int64) (Frame, error) {
	if len(b) < HeaderSize || string(b[:len(magic)]) != magic || le.Uint32(b[4:]) != headerCRC(b, offset) {
		return Frame{}, ErrNoFrame
	}
	if version := le.Uint16(b[8:]); version > Current {
		return Frame{}, fmt.Errorf("%w: format version %d, and this release reads up to %d", ErrNewerFormat, version, Current)
	}
	f := Frame{
		Header: Header{
			Kind:       Kind(b[10]),
			Identity:   le.Uint64(b[24:]),
			Generation: le.Uint64(b[32:]),
			Sequence:   le.Uint64(b[40:]),
			Synced:     le.Uint64(b[48:]),
			Segment:    le.Uint64(b[56:]),
		},
		Size:    int64(le.Uint32(b[16:])),
		length:  int64(le.Uint32(b[20:])),
		bodyCRC: le.Uint32(b[12:]),
	}
	if f.Size%MinBlockSize != 0 || HeaderSize+f.length > f.Size {
		return Frame{}, ErrNoFrame
	}
	return f, nil
}

// Payload checks the frame's body and returns its payload. b starts with the
// frame's header.
func (f Frame) Payload(b []byte) ([]byte, error) {
	if int64(len(b)) < f.Size || bodyCRC(b[:f.Size]) != f.bodyCRC {
		return nil, ErrNoFrame
	}
	return b[HeaderSize : HeaderSize+f.length], nil
}

func bodyCRC(frame []byte) uint32 { return crc32.Checksum(frame[HeaderSize:], castagnoli) }

func headerCRC(header []byte, offset int64) uint32 {
	var covered [HeaderSize]byte
	n := copy(covered[:], header[8:HeaderSize])
	le.PutUint64(covered[n:], uint64(offset))
	return crc32.Checksum(covered[:], castagnoli)
}

package format

import (
	"hash/crc32"
	"math/bits"
	"slices"

	"github.com/ramkeep/ramkeep/core"
)

// An entry leaves out what it shares with the one before it:
//
//	type [extension] [creator] [local ID] [length] [version] [epoch] [time] [flags] [total offset] value [checksum]
//	 1        1          2        0-6       0-4       0-4       5       4      1       4     4               4
//
//	type: | extended: 1 bit | version width: 2 | length width: 2 | local ID bytes: 3 |
const (
	idBytesMask  = 0b111
	lengthShift  = 3
	versionShift = 5
	widthMask    = 0b11
	extended     = 1 << 7

	maxIDBytes   = 6
	epochBytes   = 5
	checksumSize = 4

	// MaxEntryOverhead is the most that an entry takes beyond its value.
	MaxEntryOverhead = 40
)

// The bits of the extension byte.
const (
	extDelete = 1 << iota
	extCreator
	extEpoch
	extTime
	extFlags
	extPart
	extChecksum
	extReserved
)

// widths gives the bytes that each 2-bit width code stands for.
var widths = [4]int{0, 1, 2, 4}

// Entry is a chunk, a part of a chained chunk, or a delete.
type Entry struct {
	ID      core.ChunkID
	Version Version
	Value   []byte
	// Time is when the entry was logged, in Unix seconds, or 0.
	Time uint32
	// Total is the length of the chained chunk of which Value is the part at
	// Offset. It is 0 in all other entries.
	Total, Offset uint32
	Flags         uint8
}

// IsPart reports whether the entry belongs to a chained chunk.
func (e *Entry) IsPart() bool { return e.Total != 0 }

// Completes reports whether the entry is the last or only one of its version.
func (e *Entry) Completes() bool { return !e.IsPart() || int(e.Offset)+len(e.Value) == int(e.Total) }

// LeastRoom returns the room that the entry needs in a frame. A part needs less
// than its length, since it can be cut.
func (e *Entry) LeastRoom() int {
	const shortestCut = 1024
	if e.IsPart() {
		return MaxEntryOverhead + min(len(e.Value), shortestCut)
	}
	return MaxEntryOverhead + len(e.Value)
}

// Cut shortens the entry to fit in room, which is at least LeastRoom, and returns
// the rest of its value.
func (e *Entry) Cut(room int) (rest []byte) {
	n := min(len(e.Value), room-MaxEntryOverhead)
	e.Value, rest = e.Value[:n], e.Value[n:]
	return rest
}

// Continue makes the entry the part that Cut left over, if there is one.
func (e *Entry) Continue(rest []byte) bool {
	if len(rest) == 0 {
		return false
	}
	e.Offset, e.Value = e.Offset+uint32(len(e.Value)), rest
	return true
}

// predecessor is what an entry may leave out.
type predecessor struct {
	nextLocal uint64
	length    int
	epoch     uint64
	time      uint32
}

// none shares nothing with any entry.
var none = predecessor{nextLocal: uint64(core.MaxLocalID) + 1, length: -1}

// Encoder writes a sequence of entries.
type Encoder struct {
	creator   core.NodeID
	checksums bool
	prev      predecessor
}

// NewEncoder starts a sequence for a zone. Sequences may be concatenated.
func NewEncoder(zone core.ZoneID, checksums bool) Encoder {
	return Encoder{creator: zone.Creator(), checksums: checksums, prev: none}
}

// Append appends an entry. It allocates only if dst lacks the capacity for the
// value and MaxEntryOverhead.
func (c *Encoder) Append(dst []byte, e *Entry) []byte {
	start := len(dst)
	if end := start + 1 + len(e.Value); end <= cap(dst) && c.follows(e) {
		c.prev.nextLocal++
		dst = dst[:end]
		dst[start] = 0
		copy(dst[start+1:], e.Value)
		return dst
	}
	dst = slices.Grow(dst, MaxEntryOverhead+len(e.Value))
	dst = dst[:start+c.putHeader((*[MaxEntryOverhead]byte)(dst[start:start+MaxEntryOverhead]), e)]
	dst = append(dst, e.Value...)
	if c.checksums {
		dst = le.AppendUint32(dst, crc32.Checksum(dst[start:], castagnoli))
	}
	return dst
}

// follows reports whether an entry shares all with the one before it, as most do.
func (c *Encoder) follows(e *Entry) bool {
	return uint64(e.ID.Local()) == c.prev.nextLocal && e.ID.Creator() == c.creator && len(e.Value) == c.prev.length &&
		e.Version == NewVersion(c.prev.epoch, 1, false) && (e.Time^c.prev.time)|e.Total|uint32(e.Flags) == 0 && !c.checksums
}

// putHeader stores each field at its full width, and lets the next field
// overwrite the bytes that were not needed.
func (c *Encoder) putHeader(h *[MaxEntryOverhead]byte, e *Entry) int {
	typ, n := byte(0), 1
	ext := c.extension(e)
	if ext != 0 {
		typ, h[1], n = extended, ext, 2
		if ext&extCreator != 0 {
			le.PutUint16(h[n:], uint16(e.ID.Creator()))
			n += 2
		}
	}
	local := uint64(e.ID.Local())
	if local != c.prev.nextLocal {
		width := (bits.Len64(local|1) + 7) / 8
		le.PutUint64(h[n:], local)
		typ, n = typ|byte(width), n+width
	}
	c.prev.nextLocal = local + 1
	if len(e.Value) != c.prev.length && ext&extDelete == 0 {
		code := widthCode(uint32(len(e.Value)))
		le.PutUint32(h[n:], uint32(len(e.Value)))
		typ, n = typ|code<<lengthShift, n+widths[code]
		c.prev.length = len(e.Value)
	}
	if number := e.Version.Number(); number != 1 {
		code := widthCode(number)
		le.PutUint32(h[n:], number)
		typ, n = typ|code<<versionShift, n+widths[code]
	}
	h[0] = typ
	if ext != 0 {
		n += c.putExtras(h[n:], ext, e)
	}
	return n
}

func (c *Encoder) extension(e *Entry) byte {
	var ext byte
	if e.Version.Deleted() {
		ext |= extDelete
	}
	if e.ID.Creator() != c.creator {
		ext |= extCreator
	}
	if e.Version.Epoch() != c.prev.epoch {
		ext |= extEpoch
	}
	if e.Time != c.prev.time {
		ext |= extTime
	}
	if e.Flags != 0 {
		ext |= extFlags
	}
	if e.IsPart() {
		ext |= extPart
	}
	if c.checksums {
		ext |= extChecksum
	}
	return ext
}

func (c *Encoder) putExtras(h []byte, ext byte, e *Entry) int {
	n := 0
	if ext&extEpoch != 0 {
		c.prev.epoch = e.Version.Epoch()
		le.PutUint64(h, c.prev.epoch)
		n += epochBytes
	}
	if ext&extTime != 0 {
		c.prev.time = e.Time
		le.PutUint32(h[n:], e.Time)
		n += 4
	}
	if ext&extFlags != 0 {
		h[n] = e.Flags
		n++
	}
	if ext&extPart != 0 {
		le.PutUint32(h[n:], e.Total)
		le.PutUint32(h[n+4:], e.Offset)
		n += 8
	}
	return n
}

func widthCode(v uint32) byte {
	switch {
	case v < 1<<8:
		return 1
	case v < 1<<16:
		return 2
	default:
		return 3
	}
}

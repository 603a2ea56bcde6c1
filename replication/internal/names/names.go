// Package names is what makes a chunk a named one: its layout, its slot, the operations
// on it, and the index that finds it.
//
// A named chunk carries its name, so that both are logged, moved and recovered together:
//
//	| name's length × 2, plus 1 with a deadline: uvarint | deadline: 8 | name | value |
//
// The deadline is in Unix milliseconds, little-endian, and is left out if there is none.
package names

import (
	"encoding/binary"
	"fmt"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/bulk"
)

const (
	// MaxValue is the length of the longest value, as in Redis.
	MaxValue = core.MaxValueSize
	// MaxName is that of the longest name.
	MaxName = core.MaxNameSize
	// MaxOverhead is the most that a chunk takes beyond its name and value.
	MaxOverhead = 4 + 8
)

// Entry is a named chunk.
type Entry struct {
	Name, Value []byte
	// Deadline is 0 if there is none.
	Deadline int64
}

// Append appends the entry as it is stored.
func (e *Entry) Append(dst []byte) []byte {
	return bulk.Append(append(appendHeader(dst, len(e.Name), e.Deadline), e.Name...), e.Value)
}

func appendHeader(dst []byte, nameLength int, deadline int64) []byte {
	if deadline == 0 {
		return binary.AppendUvarint(dst, uint64(nameLength)<<1)
	}
	return binary.LittleEndian.AppendUint64(binary.AppendUvarint(dst, uint64(nameLength)<<1|1), uint64(deadline))
}

// Parse returns an entry that points into a chunk, and whether that is well-formed.
func Parse(chunk []byte) (e Entry, ok bool) {
	header, n := binary.Uvarint(chunk)
	if n <= 0 {
		return e, false
	}
	if chunk = chunk[n:]; header&1 != 0 {
		if len(chunk) < 8 {
			return e, false
		}
		e.Deadline, chunk = int64(binary.LittleEndian.Uint64(chunk)), chunk[8:]
	}
	length := header >> 1
	if length > uint64(len(chunk)) {
		return e, false
	}
	e.Name, e.Value = chunk[:length:length], chunk[length:]
	return e, true
}

// Check fails if an entry could not be stored.
func Check(name, value []byte) error {
	switch {
	case len(name) > MaxName:
		return fmt.Errorf("the name is %w: it has %d bytes, and the limit is %d", core.ErrTooLarge, len(name), MaxName)
	case len(value) > MaxValue:
		return ErrTooLong
	default:
		return nil
	}
}

// Slots stand in the lookup tree as IDs of creator 0, which no chunk has. So a partition
// is a zone like any other, whose range is that of its slots. Its chunks' IDs are small
// numbers that mean nothing outside of it.
const slotShift = 34

var (
	// Space is the range of all slots.
	Space = RangeOf(0, core.Slots-1)
	// IDs are those that a partition's chunks can have.
	IDs = core.Range{First: 1, Last: 1<<32 - 1}
)

// Place returns where a slot stands in the lookup tree.
func Place(slot int) core.ChunkID { return core.ChunkID(slot) << slotShift }

// SlotAt is the inverse of Place, for any ID of [Space].
func SlotAt(place core.ChunkID) int { return int(place >> slotShift) }

// RangeOf returns the range of some slots.
func RangeOf(first, last int) core.Range {
	return core.Range{First: Place(first), Last: Place(last+1) - 1}
}

// SlotsOf is the inverse of RangeOf.
func SlotsOf(r core.Range) core.SlotRange {
	return core.SlotRange{First: SlotAt(r.First), Last: SlotAt(r.Last)}
}

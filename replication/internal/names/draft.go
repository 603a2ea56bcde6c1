package names

import (
	"bytes"
	"strconv"

	"github.com/ramkeep/ramkeep/core/bulk"
)

// Draft describes the chunk that an operation writes, without copying any of it. So a master can decide under its
// lock what to write, and put a large chunk together after it has released the lock.
//
// The chunk's value is Kept with the operation's data written over it at an offset, and zeros in any gap between them.
type Draft struct {
	// Kept is the old value, if the operation keeps it. It may be replaced by a copy.
	Kept []byte

	name     []byte
	deadline int64
	offset   int
	data     []byte
	// digits has the data of an increment, which is digitCount bytes long.
	digits     [maxDigits]byte
	digitCount int
}

// maxDigits is the length of the longest decimal integer.
const maxDigits = len("-9223372036854775808")

func (d *Draft) setNumber(n int64) { d.digitCount = len(strconv.AppendInt(d.digits[:0], n, 10)) }

func (d *Draft) written() []byte {
	if d.digitCount > 0 {
		return d.digits[:d.digitCount]
	}
	return d.data
}

func (d *Draft) valueLength() int { return max(len(d.Kept), d.offset+len(d.written())) }

// Size returns the length of the chunk.
func (d *Draft) Size() int {
	var header [MaxOverhead]byte
	return len(appendHeader(header[:0], len(d.name), d.deadline)) + len(d.name) + d.valueLength()
}

// Append appends the chunk. It is for small ones.
func (d *Draft) Append(dst []byte) []byte {
	dst = append(appendHeader(dst, len(d.name), d.deadline), d.name...)
	if len(d.Kept) == 0 && d.offset == 0 {
		return append(dst, d.written()...)
	}
	start := len(dst)
	dst = append(append(dst, d.Kept...), make([]byte, d.valueLength()-len(d.Kept))...)
	copy(dst[start+d.offset:], d.written())
	return dst
}

// Fill writes the chunk to memory that has [Draft.Size] zeros.
func (d *Draft) Fill(chunk []byte) {
	value := chunk[len(append(appendHeader(chunk[:0], len(d.name), d.deadline), d.name...)):]
	bulk.Copy(value, d.Kept)
	bulk.Copy(value[d.offset:], d.written())
}

// Matches reports whether two drafts of the same operation give the same chunk. To be quick whatever their size, it
// takes long kept values for different unless they are the same memory.
func (d *Draft) Matches(other *Draft, longValue int) bool {
	switch {
	case d.deadline != other.deadline, d.offset != other.offset, d.digits != other.digits:
		return false
	case len(d.Kept) != len(other.Kept):
		return false
	case len(d.Kept) >= longValue:
		return &d.Kept[0] == &other.Kept[0]
	default:
		return bytes.Equal(d.Kept, other.Kept)
	}
}

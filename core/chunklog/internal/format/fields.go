package format

import "encoding/binary"

// fields reads uvarints. After a malformed one it gives zeros, so that a parser
// checks only once, at its end.
type fields struct {
	rest []byte
	bad  bool
}

func (f *fields) next() uint64 {
	v, n := binary.Uvarint(f.rest)
	if n <= 0 {
		f.rest, f.bad = nil, true
		return 0
	}
	f.rest = f.rest[n:]
	return v
}

// upTo reads a field that may not exceed limit.
func (f *fields) upTo(limit uint64) uint64 {
	v := f.next()
	if v > limit {
		f.rest, f.bad = nil, true
		return 0
	}
	return v
}

// count reads the length of a list whose items take at least a byte each.
func (f *fields) count() int { return int(f.upTo(uint64(max(len(f.rest)-1, 0)))) }

func (f *fields) flag() bool { return f.upTo(1) == 1 }

func (f *fields) bytes() []byte {
	n := f.count()
	if n > len(f.rest) {
		f.rest, f.bad = nil, true
		return nil
	}
	b := append([]byte(nil), f.rest[:n]...)
	f.rest = f.rest[n:]
	return b
}

func appendFields(dst []byte, values ...uint64) []byte {
	for _, v := range values {
		dst = binary.AppendUvarint(dst, v)
	}
	return dst
}

func bit(b bool) uint64 {
	if b {
		return 1
	}
	return 0
}

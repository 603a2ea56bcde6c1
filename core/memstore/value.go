package memstore

import "encoding/binary"

// entry says where a value lies. It takes 48 bits in the table:
//
//	47   46 45                       8 7        0
//	+------+--------------------------+----------+
//	| spare|          place           |   code   |
//	+------+--------------------------+----------+
//
//	code 0         an empty value, which has no place
//	code 1 to 253  that many bytes, at a heap address
//	code 254       a 4-byte length and then the bytes, at a heap address
//	code 255       a Block, by its index
//
// The spare bits are zero, and compaction preserves them.
type entry uint64

const (
	entrySize = 6

	codeBits     = 8
	codePrefixed = 254
	codeLarge    = 255
	placeMask    = 1<<addressBits - 1

	prefixSize = 4
)

func newEntry(place uint64, code int) entry { return entry(place)<<codeBits | entry(code) }

func (e entry) code() int { return int(uint8(e)) }

func (e entry) place() uint64 { return uint64(e>>codeBits) & placeMask }

func (e entry) address() address { return address(e.place()) }

func (e entry) inHeap() bool { return e.code() != 0 && e.code() != codeLarge }

func (e entry) movedTo(at address) entry { return e&^(placeMask<<codeBits) | entry(at)<<codeBits }

// footprint returns how many bytes of the heap a value of some length takes.
func footprint(length int) int {
	if length < codePrefixed {
		return length
	}
	return prefixSize + length
}

// encode writes a value to mem, the heap memory at an address. They may overlap.
func encode(at address, mem, value []byte) entry {
	if len(value) < codePrefixed {
		copy(mem, value)
		return newEntry(uint64(at), len(value))
	}
	copy(mem[prefixSize:], value)
	binary.LittleEndian.PutUint32(mem, uint32(len(value)))
	return newEntry(uint64(at), codePrefixed)
}

// value returns a slice with no spare capacity, so that an append to it cannot
// run into the next value.
func (s *Store) value(e entry) []byte {
	switch code := e.code(); code {
	case 0:
		return []byte{}
	case codeLarge:
		return s.large.blocks[e.place()].Bytes()
	case codePrefixed:
		mem := s.heap.from(e.address())
		end := prefixSize + int(binary.LittleEndian.Uint32(mem))
		return mem[prefixSize:end:end]
	default:
		return s.heap.from(e.address())[:code:code]
	}
}

// storeValue copies a value to new memory.
func (s *Store) storeValue(value []byte) (entry, error) {
	switch {
	case len(value) == 0:
		return 0, nil
	case len(value) >= LargeValue:
		index, err := s.large.add(value)
		return newEntry(index, codeLarge), err
	}
	at, mem, err := s.heap.alloc(footprint(len(value)))
	if err != nil {
		return 0, err
	}
	return encode(at, mem, value), nil
}

// overwriteValue copies a value over that of old if it fits, and frees the rest.
func (s *Store) overwriteValue(old entry, value []byte) (e entry, fits bool) {
	if old.code() == codeLarge {
		return old, s.large.overwrite(old.place(), value)
	}
	rest := footprint(len(s.value(old))) - footprint(len(value))
	if rest < 0 || !old.inHeap() {
		return 0, false
	}
	e = encode(old.address(), s.heap.from(old.address()), value)
	s.heap.free(old.address(), rest)
	return e, true
}

func (s *Store) freeValue(e entry) {
	switch {
	case e.inHeap():
		s.heap.free(e.address(), footprint(len(s.value(e))))
	case e.code() == codeLarge:
		s.large.remove(e.place())
	}
}

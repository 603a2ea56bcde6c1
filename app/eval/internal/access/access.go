// Package access has the ways to fill and read a buffer that the paper compares for Java.
package access

import (
	"encoding/binary"
	"unsafe"
)

// recordSize is that of the paper's pattern: a long, a short, and three bytes.
const recordSize = 13

// Methods each fill a buffer with records, and return the sum of all that they then read.
var Methods = map[string]func([]byte) uint64{
	"LittleEndian": littleEndian, "BigEndian": bigEndian, "Bytewise": bytewise, "ArrayPointer": arrayPointer, "Unsafe": pointers,
}

func littleEndian(b []byte) (sum uint64) {
	for i := 0; i+recordSize <= len(b); i += recordSize {
		binary.LittleEndian.PutUint64(b[i:], uint64(i))
		binary.LittleEndian.PutUint16(b[i+8:], uint16(i))
		b[i+10], b[i+11], b[i+12] = byte(i), byte(i>>8), byte(i>>16)
	}
	for i := 0; i+recordSize <= len(b); i += recordSize {
		sum += binary.LittleEndian.Uint64(b[i:]) + uint64(binary.LittleEndian.Uint16(b[i+8:])) + uint64(b[i+10]) + uint64(b[i+11]) + uint64(b[i+12])
	}
	return sum
}

func bigEndian(b []byte) (sum uint64) {
	for i := 0; i+recordSize <= len(b); i += recordSize {
		binary.BigEndian.PutUint64(b[i:], uint64(i))
		binary.BigEndian.PutUint16(b[i+8:], uint16(i))
		b[i+10], b[i+11], b[i+12] = byte(i), byte(i>>8), byte(i>>16)
	}
	for i := 0; i+recordSize <= len(b); i += recordSize {
		sum += binary.BigEndian.Uint64(b[i:]) + uint64(binary.BigEndian.Uint16(b[i+8:])) + uint64(b[i+10]) + uint64(b[i+11]) + uint64(b[i+12])
	}
	return sum
}

func bytewise(b []byte) (sum uint64) {
	for i := 0; i+recordSize <= len(b); i += recordSize {
		for j := range 8 {
			b[i+j] = byte(i >> (8 * j))
		}
		b[i+8], b[i+9], b[i+10], b[i+11], b[i+12] = byte(i), byte(i>>8), byte(i), byte(i>>8), byte(i>>16)
	}
	for i := 0; i+recordSize <= len(b); i += recordSize {
		for j := range 8 {
			sum += uint64(b[i+j]) << (8 * j)
		}
		sum += uint64(b[i+8]) + uint64(b[i+9])<<8 + uint64(b[i+10]) + uint64(b[i+11]) + uint64(b[i+12])
	}
	return sum
}

// arrayPointer is the engine's way: one check of the bounds for a whole record.
func arrayPointer(b []byte) (sum uint64) {
	for i := 0; i+recordSize <= len(b); i += recordSize {
		r := (*[recordSize]byte)(b[i:])
		binary.LittleEndian.PutUint64(r[:], uint64(i))
		binary.LittleEndian.PutUint16(r[8:], uint16(i))
		r[10], r[11], r[12] = byte(i), byte(i>>8), byte(i>>16)
	}
	for i := 0; i+recordSize <= len(b); i += recordSize {
		r := (*[recordSize]byte)(b[i:])
		sum += binary.LittleEndian.Uint64(r[:]) + uint64(binary.LittleEndian.Uint16(r[8:])) + uint64(r[10]) + uint64(r[11]) + uint64(r[12])
	}
	return sum
}

func pointers(b []byte) (sum uint64) {
	base := unsafe.Pointer(unsafe.SliceData(b))
	for i := 0; i+recordSize <= len(b); i += recordSize {
		*(*uint64)(unsafe.Add(base, i)), *(*uint16)(unsafe.Add(base, i+8)) = uint64(i), uint16(i)
		tail := (*[3]byte)(unsafe.Add(base, i+10))
		tail[0], tail[1], tail[2] = byte(i), byte(i>>8), byte(i>>16)
	}
	for i := 0; i+recordSize <= len(b); i += recordSize {
		tail := (*[3]byte)(unsafe.Add(base, i+10))
		sum += *(*uint64)(unsafe.Add(base, i)) + uint64(*(*uint16)(unsafe.Add(base, i+8))) + uint64(tail[0]) + uint64(tail[1]) + uint64(tail[2])
	}
	return sum
}

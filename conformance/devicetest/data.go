package devicetest

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync/atomic"
	"unsafe"
)

const (
	// sectorSize is the unit in which a power loss tears a write.
	sectorSize = 512
	maxBlock   = 64 << 10
)

// Every sector that the suite makes starts with a label in brackets, so that a
// failure can say where wrong data came from.
const (
	untouched = "[what the buffer held before ReadAt]"
	reused    = "[what the caller put in its buffer after the call had returned]"
)

// writes numbers all writes, so that no two sectors are alike.
var writes atomic.Uint64

// newBuffer returns memory whose address is an odd multiple of block: all the
// alignment that the contract promises, and no more.
func newBuffer(size, block int) []byte {
	memory := make([]byte, size+2*block)
	address := uintptr(unsafe.Pointer(unsafe.SliceData(memory)))
	return memory[(uintptr(block)-address)&uintptr(2*block-1):][:size:size]
}

// newData returns a buffer to be written at an offset of a log.
func newData(name string, offset, size, block int) []byte {
	p, number := newBuffer(size, block), writes.Add(1)
	var seed [32]byte
	binary.LittleEndian.PutUint64(seed[:], number)
	_, _ = rand.NewChaCha8(seed).Read(p[:min(size, sectorSize)]) // It never fails.
	for filled := sectorSize; filled < size; filled *= 2 {
		copy(p[filled:], p[:filled])
	}
	before, after := fmt.Sprintf("[write %d, to offset ", number), " of log "+name+"]"
	for at := 0; at < size; at += sectorSize {
		copy(p[at:], before+strconv.Itoa(offset+at)+after)
	}
	return p
}

func scribble(p []byte, label string) {
	for at := 0; at < len(p); at += sectorSize {
		copy(p[at:], label)
	}
}

func describe(sector []byte) string {
	if bytes.Count(sector, []byte{0}) == len(sector) {
		return "zeros"
	}
	if end := bytes.IndexByte(sector, ']'); sector[0] == '[' && end > 0 {
		return fmt.Sprintf("%+q", sector[1:end])
	}
	return fmt.Sprintf("bytes that were never written (%x...)", sector[:8])
}

// contrast describes two sectors that differ.
func contrast(got, want []byte) string {
	if describe(got) == describe(want) {
		return "a garbled copy of " + describe(want)
	}
	return describe(got) + ", want " + describe(want)
}

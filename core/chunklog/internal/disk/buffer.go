package disk

import (
	"sync"
	"unsafe"

	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/internal/offheap"
)

const (
	// maxBlock is the largest block size that a Device may have.
	maxBlock = 64 << 10
	hugePage = 2 << 20
	// smallBuffer is the size up to which memory is shared through a pool, since
	// faulting in a new mapping would cost more than the I/O.
	smallBuffer = 1 << 20
)

type smallMemory [smallBuffer + maxBlock]byte

var smallPool = sync.Pool{New: func() any { return new(smallMemory) }}

// Buffer is reusable memory for I/O, aligned for any device. A large one lies
// outside the Go heap. The zero value is empty. Its owner must call Free.
type Buffer struct {
	usable  []byte
	small   *smallMemory
	mapping []byte
}

// Bytes returns n bytes of any content. What it returned before is void.
func (b *Buffer) Bytes(n int64) ([]byte, error) {
	switch {
	case n <= int64(len(b.usable)):
	case n <= smallBuffer:
		b.small = smallPool.Get().(*smallMemory)
		b.usable = aligned(b.small[:], maxBlock)[:smallBuffer]
	default:
		b.Free()
		size := format.Align(n, hugePage)
		mapping, err := offheap.Map(int(size + hugePage))
		if err != nil {
			return nil, err
		}
		b.mapping, b.usable = mapping, aligned(mapping, hugePage)[:size]
		offheap.PreferHugePages(b.usable)
	}
	return b.usable[:n:n], nil
}

// Free releases the memory. The Buffer may be used again.
func (b *Buffer) Free() {
	if b.small != nil {
		smallPool.Put(b.small)
	}
	if b.mapping != nil {
		offheap.Unmap(b.mapping)
	}
	*b = Buffer{}
}

// aligned drops the bytes of b before its first address that is a multiple of
// alignment.
func aligned(b []byte, alignment int64) []byte {
	address := uintptr(unsafe.Pointer(unsafe.SliceData(b)))
	return b[-address&uintptr(alignment-1):]
}

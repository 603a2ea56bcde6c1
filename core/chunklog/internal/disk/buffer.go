package disk

import (
	"unsafe"

	"github.com/ramkeep/ramkeep/core/internal/offheap"
)

const (
	// maxBlock is the largest block size that a Device may have.
	maxBlock = 64 << 10
	hugePage = 2 << 20
)

// Buffer is reusable memory for I/O, aligned for any device and outside the Go
// heap. The zero value is empty. Its owner must call Free.
type Buffer struct {
	mapping []byte
	usable  []byte
}

// Bytes returns n bytes of any content. What it returned before is void.
func (b *Buffer) Bytes(n int64) ([]byte, error) {
	if n > int64(len(b.usable)) {
		size, alignment := max(n, 2*int64(len(b.usable))), int64(maxBlock)
		if size >= hugePage {
			size, alignment = (n+hugePage-1)&^(hugePage-1), hugePage
		}
		b.Free()
		mapping, err := offheap.Map(int(size + alignment))
		if err != nil {
			return nil, err
		}
		b.mapping, b.usable = mapping, aligned(mapping, alignment)[:size]
		if alignment == hugePage {
			offheap.PreferHugePages(b.usable)
		}
	}
	return b.usable[:n:n], nil
}

// Free releases the memory. The Buffer may be used again.
func (b *Buffer) Free() {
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

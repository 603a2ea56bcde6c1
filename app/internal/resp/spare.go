package resp

import (
	"math/bits"
	"sync"
)

// Buffers from smallWriter to retainedBuffer have sizes that are powers of two, and are shared
// between writers. So a server needs neither a large buffer for each connection nor a new one for
// each reply.
const smallWriter = 4 << 10

// hugeBuffer is the size from which a buffer's RAM goes back to the system as soon as the buffer is dropped.
// The runtime would keep several such buffers resident, until it has collected and scavenged them.
const hugeBuffer = 8 << 20

// spareBuffers has a pool of *[]byte for each size, by the size's logarithm.
var spareBuffers [bits.UintSize]sync.Pool

// newBuffer returns an empty buffer with room for at least size bytes.
func newBuffer(size int) []byte {
	if size <= smallWriter || size > retainedBuffer {
		return make([]byte, 0, size)
	}
	class := bits.Len(uint(size - 1))
	if spare, ok := spareBuffers[class].Get().(*[]byte); ok {
		return *spare
	}
	return make([]byte, 0, 1<<class)
}

// recycleBuffer offers a buffer that nobody refers to any more to other writers.
func recycleBuffer(buffer []byte) {
	size := cap(buffer)
	if size <= smallWriter || size > retainedBuffer {
		dropBuffer(buffer)
		return
	}
	empty := buffer[:0]
	spareBuffers[bits.Len(uint(size))-1].Put(&empty)
}

// dropBuffer is for a buffer whose bytes nobody will read again.
func dropBuffer(buffer []byte) {
	if cap(buffer) >= hugeBuffer {
		freePages(buffer)
	}
}

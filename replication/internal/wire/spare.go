package wire

import "sync"

// spareBuffers has a pool of *[]byte for each of the two sizes between which a [Reader] changes with every long
// reply.
var spareBuffers = map[int]*sync.Pool{restingBuffer: {}, usualBuffer: {}}

// newBuffer returns a buffer of a length, which may hold old bytes.
func newBuffer(size int) []byte {
	if pool := spareBuffers[size]; pool != nil {
		if spare, ok := pool.Get().(*[]byte); ok {
			return *spare
		}
	}
	return make([]byte, size)
}

// recycleBuffer offers a buffer that nobody refers to any more to other readers.
func recycleBuffer(buffer []byte) {
	if pool := spareBuffers[len(buffer)]; pool != nil {
		pool.Put(&buffer)
	}
}

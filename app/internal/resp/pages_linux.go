package resp

import (
	"os"
	"syscall"
)

// freePages gives the RAM behind a buffer back to the system. The buffer stays valid, and reads as zeros.
func freePages(buffer []byte) {
	// The kernel would round a partial page up, into memory that is not the buffer's. It refuses a buffer
	// that does not start at a page, which is then left to the garbage collector.
	whole := cap(buffer) - cap(buffer)%os.Getpagesize()
	_ = syscall.Madvise(buffer[:whole], syscall.MADV_DONTNEED)
}

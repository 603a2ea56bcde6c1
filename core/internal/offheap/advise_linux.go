package offheap

import "golang.org/x/sys/unix"

// PreferHugePages asks for huge pages behind mem, which starts on a page. They
// save page faults, and let direct I/O go out in few, long pieces.
func PreferHugePages(mem []byte) {
	_ = unix.Madvise(mem, unix.MADV_HUGEPAGE) // Only a hint, which some kernels lack.
}

package offheap

import "golang.org/x/sys/unix"

// PreferHugePages asks for huge pages behind mem, which starts on a page. They
// save page faults, and let direct I/O go out in few, long pieces.
func PreferHugePages(mem []byte) {
	_ = unix.Madvise(mem, unix.MADV_HUGEPAGE) // Only a hint, which some kernels lack.
}

// AvoidHugePages keeps huge pages away from mem, which starts on a page. Where
// they are the default, touching one byte could otherwise take 2 MiB of RAM.
func AvoidHugePages(mem []byte) {
	_ = unix.Madvise(mem, unix.MADV_NOHUGEPAGE) // Fails only where there are none.
}

func discard(pages []byte) error { return unix.Madvise(pages, unix.MADV_DONTNEED) }

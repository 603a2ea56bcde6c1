package superpeer

import (
	"os"

	"golang.org/x/sys/unix"
)

// allocate backs the first size bytes of a file with disk space, if there is room. It
// changes neither its contents nor its length.
func allocate(file *os.File, size int64) {
	_ = unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_KEEP_SIZE, 0, size)
}

package kernel

import (
	"os"

	"golang.org/x/sys/unix"
)

// Reserve allocates length bytes at the file's end without changing its size, or
// fails with [errors.ErrUnsupported] if the file system cannot.
func Reserve(file *os.File, _, length int64) error {
	return Call("fcntl F_PREALLOCATE", file, func(fd int) error {
		return unix.FcntlFstore(uintptr(fd), unix.F_PREALLOCATE,
			&unix.Fstore_t{Flags: unix.F_ALLOCATEALL, Posmode: unix.F_PEOFPOSMODE, Length: length})
	})
}

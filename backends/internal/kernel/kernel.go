// Package kernel holds the system calls that the backends share, and hides how
// they differ between systems.
package kernel

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"github.com/ramkeep/ramkeep/core"
)

// Call makes a system call, again if a signal interrupts it. It keeps the
// descriptor from being closed meanwhile, but takes no lock.
func Call(name string, file *os.File, syscall func(fd int) error) error {
	conn, err := file.SyscallConn()
	if err != nil {
		return err
	}
	if conn.Control(func(fd uintptr) {
		for err = unix.EINTR; errors.Is(err, unix.EINTR); {
			err = syscall(int(fd))
		}
	}) != nil {
		err = os.ErrClosed // The one way in which Control fails, though with an unexported error.
	}
	return os.NewSyscallError(name, err)
}

// TryLock locks a file or directory, or fails with [core.ErrLocked]. Readers
// share the lock. It ends with the process, so a crash leaves nothing to clean up.
func TryLock(file *os.File, readOnly bool) error {
	how := unix.LOCK_EX
	if readOnly {
		how = unix.LOCK_SH
	}
	err := Call("flock", file, func(fd int) error { return unix.Flock(fd, how|unix.LOCK_NB) })
	if errors.Is(err, unix.EWOULDBLOCK) {
		return core.ErrLocked
	}
	return err
}

// Unlock ends the lock of [TryLock]. Closing alone would leave it with a child
// process that is between fork and exec.
func Unlock(file *os.File) error {
	return Call("flock", file, func(fd int) error { return unix.Flock(fd, unix.LOCK_UN) })
}

// Classify adds the error of package core that stands for a system's error.
func Classify(err error) error {
	var kind error
	switch {
	case errors.Is(err, fs.ErrExist):
		kind = core.ErrExists
	case errors.Is(err, fs.ErrNotExist):
		kind = core.ErrNotFound
	case errors.Is(err, fs.ErrClosed):
		kind = core.ErrClosed
	case errors.Is(err, unix.ENOSPC), errors.Is(err, unix.EDQUOT), errors.Is(err, unix.EFBIG):
		kind = core.ErrNoSpace
	default:
		return err
	}
	return fmt.Errorf("%w (%w)", kind, err)
}

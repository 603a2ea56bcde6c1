package direct

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

type linux struct{}

func hostKernel() (kernel, error) { return linux{}, nil }

func (linux) tryLock(dir *os.File) error {
	return call("flock", dir, func(fd int) error { return unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB) })
}

func (linux) unlock(dir *os.File) error {
	return call("flock", dir, func(fd int) error { return unix.Flock(fd, unix.LOCK_UN) })
}

func (linux) syncDir(dir *os.File) error { return dir.Sync() }

// O_DIRECT alone leaves data in the disk's cache, and the record that a reserved
// extent now holds data in the kernel's.
func (linux) syncData(file *os.File) error { return call("fdatasync", file, unix.Fdatasync) }

func (linux) reserve(file *os.File, off, length int64) error {
	return call("fallocate", file, func(fd int) error { return unix.Fallocate(fd, unix.FALLOC_FL_KEEP_SIZE, off, length) })
}

func (linux) alignment(file *os.File) (alignment, error) {
	var fileSystem unix.Statfs_t
	if err := call("fstatfs", file, func(fd int) error { return unix.Fstatfs(fd, &fileSystem) }); err != nil {
		return alignment{}, err
	}
	align := alignment{fileSystem: int(fileSystem.Bsize)}

	// Old kernels and some sandboxes have no statx, which is as good as no answer.
	var stat unix.Statx_t
	err := call("statx", file, func(fd int) error { return unix.Statx(fd, "", unix.AT_EMPTY_PATH, unix.STATX_DIOALIGN, &stat) })
	if err == nil && stat.Mask&unix.STATX_DIOALIGN != 0 {
		align.directIO = int(max(stat.Dio_offset_align, stat.Dio_mem_align))
		if align.directIO == 0 {
			// Such as ext4 with data=journal, which accepts the flag and ignores it.
			return alignment{}, errNoDirectIO
		}
	}
	return align, nil
}

// call makes a system call, again if a signal interrupts it. It keeps the
// descriptor from being closed meanwhile, but takes no lock.
func call(name string, file *os.File, syscall func(fd int) error) error {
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

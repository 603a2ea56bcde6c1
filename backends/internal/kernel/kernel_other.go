//go:build !linux

package kernel

import (
	"os"

	"golang.org/x/sys/unix"
)

// SyncData makes a file's contents and size durable. On macOS, where fsync
// leaves them in the disk's cache, [os.File.Sync] uses F_FULLFSYNC.
func SyncData(file *os.File) error { return file.Sync() }

// StartWriteback leaves it to the kernel when to write a range's dirty pages:
// only Linux can be told.
func StartWriteback(*os.File, int64, int64) error { return nil }

// AwaitWriteback returns once all of the file's pages are clean, which is not
// yet durable.
func AwaitWriteback(file *os.File, _, _ int64) error { return Call("fsync", file, unix.Fsync) }

// DropCleanPages leaves the page cache as it is: only Linux can be told.
func DropCleanPages(*os.File) error { return nil }

// AlignmentOf asks the kernel for the file system's block size.
func AlignmentOf(file *os.File) (Alignment, error) {
	var stat unix.Stat_t
	err := Call("fstat", file, func(fd int) error { return unix.Fstat(fd, &stat) })
	return Alignment{Cached: true, Block: int(stat.Blksize)}, err
}

func identify(path string) (file fileID, size int64, err error) { return identifyByStat(path) }

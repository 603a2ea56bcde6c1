package kernel

import (
	"os"

	"golang.org/x/sys/unix"
)

// SyncData makes a file's contents and size durable. O_DIRECT alone leaves data
// in the disk's cache, and the record that a reserved extent now holds data in
// the kernel's.
func SyncData(file *os.File) error { return Call("fdatasync", file, unix.Fdatasync) }

// Reserve allocates length bytes at off without changing the file's size, or
// fails with [errors.ErrUnsupported] if the file system cannot.
func Reserve(file *os.File, off, length int64) error {
	return Call("fallocate", file, func(fd int) error { return unix.Fallocate(fd, unix.FALLOC_FL_KEEP_SIZE, off, length) })
}

// StartWriteback has the kernel begin to write a range's dirty pages.
func StartWriteback(file *os.File, off, length int64) error {
	return syncRange(file, off, length, unix.SYNC_FILE_RANGE_WRITE)
}

// AwaitWriteback returns once a range's pages are clean, which is not yet
// durable. An error that it reports is not reported by the next SyncData.
func AwaitWriteback(file *os.File, off, length int64) error {
	return syncRange(file, off, length, unix.SYNC_FILE_RANGE_WRITE_AND_WAIT)
}

func syncRange(file *os.File, off, length int64, flags int) error {
	return Call("sync_file_range", file, func(fd int) error { return unix.SyncFileRange(fd, off, length, flags) })
}

// DropCleanPages evicts a file's clean pages from the page cache.
func DropCleanPages(file *os.File) error {
	return Call("fadvise", file, func(fd int) error { return unix.Fadvise(fd, 0, 0, unix.FADV_DONTNEED) })
}

// AlignmentOf asks the kernel, which knows DirectIO only for a regular file.
func AlignmentOf(file *os.File) (Alignment, error) {
	var fileSystem unix.Statfs_t
	if err := Call("fstatfs", file, func(fd int) error { return unix.Fstatfs(fd, &fileSystem) }); err != nil {
		return Alignment{}, err
	}
	align := Alignment{Block: int(fileSystem.Bsize)}

	// Old kernels and some sandboxes have no statx, which is as good as no answer.
	var stat unix.Statx_t
	err := Call("statx", file, func(fd int) error { return unix.Statx(fd, "", unix.AT_EMPTY_PATH, unix.STATX_DIOALIGN, &stat) })
	if err == nil && stat.Mask&unix.STATX_DIOALIGN != 0 {
		align.DirectIO = int(max(stat.Dio_offset_align, stat.Dio_mem_align))
		align.Cached = align.DirectIO == 0
	}
	return align, nil
}

// identify runs after every sync, so it asks for no timestamps. Asking for them makes
// NFS write its dirty pages, and makes newer kernels update the inode at the next write.
func identify(path string) (file fileID, size int64, err error) {
	const wanted = unix.STATX_INO | unix.STATX_SIZE
	var stat unix.Statx_t
	err = unix.Statx(unix.AT_FDCWD, path, 0, wanted, &stat)
	if err != nil || stat.Mask&wanted != wanted {
		return identifyByStat(path) // Old kernels and some sandboxes have no statx.
	}
	return fileID{device: unix.Mkdev(stat.Dev_major, stat.Dev_minor), inode: stat.Ino}, int64(stat.Size), nil
}

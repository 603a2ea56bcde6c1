package direct

import "os"

// kernel holds the system calls that differ between systems.
type kernel interface {
	// tryLock locks a directory, or fails with EWOULDBLOCK.
	tryLock(dir *os.File) error
	unlock(dir *os.File) error
	// syncDir makes a directory's entries durable.
	syncDir(dir *os.File) error
	// syncData makes a file's contents and size durable.
	syncData(file *os.File) error
	// reserve allocates space without changing the file's size, or fails with
	// [errors.ErrUnsupported] if the file system cannot.
	reserve(file *os.File, off, length int64) error
	// alignment fails with errNoDirectIO if the file has no direct I/O.
	alignment(file *os.File) (alignment, error)
}

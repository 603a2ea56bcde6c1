package direct

import (
	"errors"
	"fmt"
	"math/bits"
	"os"
	"path/filepath"
	"syscall"

	"github.com/ncw/directio"
)

const (
	minBlockSize = 512
	maxBlockSize = 64 << 10
	probeName    = ".probe"
)

var errNoDirectIO = fmt.Errorf(`%w: its file system refuses O_DIRECT, so move it to one that has it (ext4, XFS), `+
	`or choose the buffered backend (device.kind = "buffered")`, errors.ErrUnsupported)

// alignment is what the kernel knows of the alignment of a file's I/O.
type alignment struct {
	// directIO is what O_DIRECT needs of offsets and buffers, or 0 if the kernel
	// does not say: before Linux 6.1, and on some file systems since.
	directIO int
	// fileSystem is the file system's block size.
	fileSystem int
}

// probeBlockSize asks the kernel, which answers only for a regular file. A log
// serves if there is one, so that opening old data needs no room on the disk.
func (d *Device) probeBlockSize() (int, error) {
	names, err := d.List()
	if err != nil {
		return 0, err
	}
	path, flags := filepath.Join(d.dir.Name(), probeName), os.O_RDWR|os.O_CREATE
	if len(names) > 0 {
		path, flags = filepath.Join(d.dir.Name(), names[0]+logSuffix), os.O_RDONLY
	} else {
		// Even a refused open creates the file. One left behind does no harm.
		defer func() { _ = os.Remove(path) }()
	}
	file, err := directio.OpenFile(path, flags, fileMode)
	if errors.Is(err, syscall.EINVAL) {
		return 0, errNoDirectIO
	}
	if err != nil {
		return 0, classify(err)
	}
	align, err := d.kernel.alignment(file)
	if err := errors.Join(err, file.Close()); err != nil {
		return 0, err
	}
	return align.blockSize()
}

// blockSize is never below the file system's block: a write to part of a fresh
// block makes the kernel zero the rest of it, and keep other writes waiting.
func (a alignment) blockSize() (int, error) {
	need := a.directIO
	if need == 0 {
		need = directio.BlockSize
	}
	if need > maxBlockSize {
		return 0, fmt.Errorf("it needs an alignment of %d bytes, above the limit of %d: %w", need, maxBlockSize, errNoDirectIO)
	}
	// What ZFS and NFS report above the limit is a preferred transfer size.
	size := max(need, min(a.fileSystem, maxBlockSize), minBlockSize)
	return 1 << bits.Len(uint(size-1)), nil
}

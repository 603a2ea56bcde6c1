package kernel

import (
	"errors"
	"fmt"
	"math/bits"
	"os"
	"runtime"
	"syscall"

	"github.com/ncw/directio"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
)

const chooseBuffered = `choose the buffered backend (device.kind = "buffered")`

// ErrNoDirectIO reports a file system without O_DIRECT.
var ErrNoDirectIO = fmt.Errorf("%w: its file system refuses O_DIRECT, so move it to one that has it (ext4, XFS), or %s",
	errors.ErrUnsupported, chooseBuffered)

// NeedLinux fails on the systems whose direct I/O is missing or only a hint.
func NeedLinux(backend string) error {
	if runtime.GOOS == "linux" {
		return nil
	}
	return fmt.Errorf("%w: the %s backend needs Linux, so on %s %s", errors.ErrUnsupported, backend, runtime.GOOS, chooseBuffered)
}

// OpenDirect is [os.OpenFile] with O_DIRECT. It can fail with [ErrNoDirectIO],
// and even then may have created the file.
func OpenDirect(path string, flags int, mode os.FileMode) (*os.File, error) {
	file, err := directio.OpenFile(path, flags, mode)
	if errors.Is(err, syscall.EINVAL) {
		return nil, ErrNoDirectIO
	}
	return file, err
}

// Alignment is what the kernel knows of the alignment of a file's I/O.
type Alignment struct {
	// DirectIO is what O_DIRECT needs of offsets and buffers, or 0 if the kernel
	// does not say: before Linux 6.1, and on some file systems since.
	DirectIO int
	// Cached says that all I/O goes through the page cache. Ext4 with
	// data=journal, for one, accepts O_DIRECT and ignores it.
	Cached bool
	// Block is the file system's block size, or a disk's physical sector size.
	Block int
}

// CheckDirectIO fails with [ErrNoDirectIO] unless direct I/O works with BlockSize.
func (a Alignment) CheckDirectIO() error {
	switch {
	case a.Cached:
		return ErrNoDirectIO
	case a.DirectIO > contract.MaxBlockSize:
		return fmt.Errorf("it needs an alignment of %d bytes, above the limit of %d: %w", a.DirectIO, contract.MaxBlockSize, ErrNoDirectIO)
	}
	return nil
}

// BlockSize is never below Block: a write to part of a fresh block makes the
// kernel zero the rest of it, and a torn one can harm the rest of a sector.
func (a Alignment) BlockSize() int {
	need := a.DirectIO
	if need == 0 {
		need = directio.BlockSize
	}
	// What ZFS and NFS report above the limit is a preferred transfer size.
	size := min(max(need, a.Block, contract.MinBlockSize), contract.MaxBlockSize)
	return 1 << bits.Len(uint(size-1))
}

// Package volume opens a block device or an image file for direct I/O by one
// process.
package volume

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
	"github.com/ramkeep/ramkeep/backends/internal/kernel"
	"github.com/ramkeep/ramkeep/core"
)

var errHeld = fmt.Errorf("%w: it is mounted, or held by another node, swap, LVM or RAID; release it or choose another device", core.ErrLocked)

// Volume is an open block device or image file.
type Volume struct {
	// Alignment is what its I/O needs.
	Alignment kernel.Alignment
	// IsFile tells an image file from a block device.
	IsFile bool

	file     *os.File
	location kernel.Location // Set for an image file.
	size     int64
	// backing has the files below a loop device, which are open to be locked.
	backing []*os.File
}

// Open opens a volume that exists. It fails with [core.ErrLocked] if the volume
// is mounted or in use, and keeps others from using it until Close.
func Open(path string, readOnly bool) (*Volume, error) {
	if err := kernel.NeedLinux("raw"); err != nil {
		return nil, err
	}
	info, err := os.Stat(path)
	if err != nil {
		return nil, kernel.Classify(err)
	}
	v, flags := &Volume{IsFile: info.Mode().IsRegular()}, os.O_RDWR
	if readOnly {
		flags = os.O_RDONLY
	}
	switch {
	case info.Mode().Type() == fs.ModeDevice:
		// Mounts, swap, LVM and RAID make the same claim, also through a partition.
		flags |= os.O_EXCL
	case !v.IsFile:
		return nil, errors.New("it is neither a block device nor an image file")
	}
	v.file, err = kernel.OpenDirect(path, flags, 0)
	if errors.Is(err, syscall.EBUSY) || errors.Is(err, syscall.ETXTBSY) {
		return nil, errHeld
	}
	if err != nil {
		return nil, err
	}
	if err := v.inspect(readOnly); err != nil {
		return nil, errors.Join(err, v.Close())
	}
	return v, nil
}

func (v *Volume) inspect(readOnly bool) (err error) {
	if err := v.claim(readOnly); err != nil {
		return err
	}
	if v.IsFile {
		v.location, err = kernel.Locate(v.file.Name())
		if err == nil {
			v.Alignment, err = kernel.AlignmentOf(v.file)
		}
	} else {
		v.Alignment, err = sectorSizes(v.file)
	}
	if err != nil {
		return err
	}
	v.size, err = v.file.Seek(0, io.SeekEnd) // Stat gives a block device no size.
	return errors.Join(err, v.Alignment.CheckDirectIO())
}

// ReadAt implements [io.ReaderAt].
func (v *Volume) ReadAt(p []byte, off int64) (int, error) {
	n, err := v.file.ReadAt(p, off)
	return n, kernel.Classify(err)
}

// WriteAt implements [io.WriterAt].
func (v *Volume) WriteAt(p []byte, off int64) (int, error) {
	n, err := v.file.WriteAt(p, off)
	return n, kernel.Classify(err)
}

// Sync makes all finished writes durable. It fails if they went to an image file that
// is no longer in its place.
func (v *Volume) Sync() error {
	if err := kernel.SyncData(v.file); err != nil {
		return err
	}
	return v.CheckPresence()
}

// CheckPresence implements [core.PresenceChecker]. A block device always passes: its
// data does not depend on its name in /dev, and if it goes away, its I/O fails.
func (v *Volume) CheckPresence() error {
	if !v.IsFile {
		return nil
	}
	return v.location.Check(v.size)
}

// Size returns the size in bytes.
func (v *Volume) Size() int64 { return v.size }

// Close lets others use the volume.
func (v *Volume) Close() (err error) {
	for _, file := range append(v.backing, v.file) {
		err = errors.Join(err, unlock(file), file.Close())
	}
	return err
}

// Reserve gives the start of an image file the blocks that it lacks, as a sparse
// copy does, if the file system can do that without writing.
func (v *Volume) Reserve(size int64) error {
	if err := kernel.Reserve(v.file, 0, size); !errors.Is(err, errors.ErrUnsupported) {
		return kernel.Classify(err)
	}
	return nil
}

// Allocate gives an image file a size and all its blocks, so that no write to it
// fails for lack of room. If there is too little, the file keeps its size.
func (v *Volume) Allocate(size int64) error {
	err := kernel.Reserve(v.file, 0, size)
	if errors.Is(err, errors.ErrUnsupported) {
		err = v.Zero(0, size)
	}
	if err == nil {
		err = v.file.Truncate(size)
	}
	if err != nil {
		return errors.Join(kernel.Classify(err), v.file.Truncate(v.size))
	}
	v.size = size
	return nil
}

// Zero overwrites a range.
func (v *Volume) Zero(from, to int64) error {
	const step = 256 << 10
	zeros := contract.AlignedBuffer(step)
	for off := from; off < to; off += step {
		if _, err := v.WriteAt(zeros[:min(step, to-off)], off); err != nil {
			return err
		}
	}
	return nil
}

// ReadRange reads from an aligned offset up to any other, or up to the end.
func (v *Volume) ReadRange(from, to int64) ([]byte, error) {
	length := int(min(to, v.size) - from)
	buf := contract.AlignedBuffer((length + contract.MaxBlockSize - 1) &^ (contract.MaxBlockSize - 1))
	if n, err := v.ReadAt(buf, from); n < length {
		return nil, err
	}
	return buf[:length], nil
}

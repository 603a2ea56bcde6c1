// Package volume opens a block device or an image file for direct I/O by one
// process.
package volume

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
	"github.com/ramkeep/ramkeep/backends/internal/kernel"
	"github.com/ramkeep/ramkeep/core"
)

// Volume is an open block device or image file.
type Volume struct {
	// Alignment is what its I/O needs.
	Alignment kernel.Alignment
	// IsFile tells an image file from a block device.
	IsFile bool

	file *os.File
	size int64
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
		return nil, fmt.Errorf("%w: it is mounted, or held by another node, swap, LVM or RAID; release it or choose another device", core.ErrLocked)
	}
	if err != nil {
		return nil, err
	}
	if err := v.inspect(info, readOnly); err != nil {
		return nil, errors.Join(err, v.Close())
	}
	return v, nil
}

func (v *Volume) inspect(info fs.FileInfo, readOnly bool) (err error) {
	if v.IsFile {
		if err := v.lockFile(info, readOnly); err != nil {
			return err
		}
		v.Alignment, err = kernel.AlignmentOf(v.file)
	} else {
		v.Alignment, err = sectorSizes(v.file)
	}
	if err != nil {
		return err
	}
	v.size, err = v.file.Seek(0, io.SeekEnd) // Stat gives a block device no size.
	return errors.Join(err, v.Alignment.CheckDirectIO())
}

func (v *Volume) lockFile(info fs.FileInfo, readOnly bool) error {
	err := kernel.TryLock(v.file, readOnly)
	if errors.Is(err, core.ErrLocked) {
		return fmt.Errorf("%w: an image that is being written cannot be shared, so stop the other one or choose another image", err)
	}
	// Whoever uses the image through a loop device has no lock on the file.
	if loop := loopDeviceOf(info); err == nil && loop != "" {
		return fmt.Errorf("%w: it is attached to %s, so name that device, or detach it", core.ErrLocked, loop)
	}
	return err
}

func loopDeviceOf(image fs.FileInfo) string {
	// Glob fails only on a bad pattern.
	links, _ := filepath.Glob("/sys/block/loop*/loop/backing_file")
	for _, link := range links {
		path, err := os.ReadFile(link)
		if err != nil {
			continue // It has been detached meanwhile.
		}
		if info, err := os.Stat(strings.TrimSuffix(string(path), "\n")); err == nil && os.SameFile(info, image) {
			return "/dev/" + filepath.Base(filepath.Dir(filepath.Dir(link)))
		}
	}
	return ""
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

// Sync makes all finished writes durable.
func (v *Volume) Sync() error { return kernel.SyncData(v.file) }

// Size returns the size in bytes.
func (v *Volume) Size() int64 { return v.size }

// Close lets others use the volume.
func (v *Volume) Close() error {
	if v.IsFile {
		return errors.Join(kernel.Unlock(v.file), v.file.Close())
	}
	return v.file.Close()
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
	const step = 1 << 20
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

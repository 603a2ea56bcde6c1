package kernel

import (
	"errors"
	"fmt"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/ramkeep/ramkeep/core"
)

// Location remembers which file or directory a path led to. The caller keeps that
// file open, so that no other file can get its inode number.
type Location struct {
	path string
	file fileID
}

type fileID struct{ device, inode uint64 }

// Locate notes where a path leads now.
func Locate(path string) (Location, error) {
	path, err := filepath.Abs(path) // The process may change its working directory.
	if err != nil {
		return Location{}, err
	}
	file, _, err := identify(path)
	if err != nil {
		return Location{}, fmt.Errorf("stat %s: %w", path, Classify(err))
	}
	return Location{path: path, file: file}, nil
}

// Check fails with [core.ErrRemoved] if the path no longer leads to the same file,
// or if that file is shorter than leastSize. A lookup that fails for another reason,
// such as a lack of permission or memory, does not show that, and passes.
func (l Location) Check(leastSize int64) error {
	file, size, err := identify(l.path)
	switch {
	case errors.Is(err, unix.ENOENT), errors.Is(err, unix.ENOTDIR), errors.Is(err, unix.ESTALE):
		return fmt.Errorf("%w: %s no longer exists", core.ErrRemoved, l.path)
	case err == nil && file != l.file:
		return fmt.Errorf("%w: something else is now at %s", core.ErrRemoved, l.path)
	case err == nil && size < leastSize:
		return fmt.Errorf("%w: %s was cut from %d to %d bytes", core.ErrRemoved, l.path, leastSize, size)
	default:
		return nil
	}
}

func identifyByStat(path string) (file fileID, size int64, err error) {
	var stat unix.Stat_t
	if err := unix.Stat(path, &stat); err != nil {
		return fileID{}, 0, err
	}
	//nolint:unconvert // The type of Dev differs between systems.
	return fileID{device: uint64(stat.Dev), inode: stat.Ino}, stat.Size, nil
}

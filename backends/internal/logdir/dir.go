package logdir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/ramkeep/ramkeep/backends/internal/kernel"
	"github.com/ramkeep/ramkeep/core"
)

const dirMode = 0o700

// lockDir returns a directory locked. For a writer, it first makes sure that the
// directory exists durably.
func lockDir(sys system, path string, readOnly bool) (*os.File, error) {
	if path == "" {
		return nil, errors.New("the path is empty: name a directory")
	}
	path, err := filepath.Abs(path) // The process may change its working directory.
	if err != nil {
		return nil, err
	}
	if !readOnly {
		if err := makeDir(sys, path); err != nil {
			return nil, err
		}
	}
	dir, err := os.OpenFile(path, os.O_RDONLY|syscall.O_DIRECTORY, 0)
	if err != nil {
		return nil, kernel.Classify(err)
	}
	if err := kernel.TryLock(dir, readOnly); err != nil {
		if errors.Is(err, core.ErrLocked) {
			err = fmt.Errorf("%w: logs that are being written cannot be shared, so stop the other one or choose another directory", err)
		}
		return nil, errors.Join(err, dir.Close())
	}
	return dir, nil
}

// makeDir creates the missing directories of path from the top down, and syncs
// the entry of each before it makes the next. So if an earlier process died in
// here, only the entry of the deepest directory that exists can be unsynced.
func makeDir(sys system, path string) error {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		if err := makeDir(sys, filepath.Dir(path)); err != nil {
			return err
		}
		if err := os.Mkdir(path, dirMode); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
		return syncEntry(sys, path)
	case err != nil:
		return err
	case !info.IsDir():
		return fmt.Errorf("%s is a file: move it away or choose another directory", path)
	}
	err = syncEntry(sys, path)
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) || errors.Is(err, syscall.EINVAL) {
		return nil // A parent that is private or read-only holds no entry of our making.
	}
	return err
}

func syncEntry(sys system, path string) error {
	parent, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(sys.syncDir(parent), parent.Close())
}

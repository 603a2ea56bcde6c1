package direct

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/ramkeep/ramkeep/core"
)

const dirMode = 0o700

// lockDir makes sure that a directory exists durably, and returns it locked.
// The lock ends with the process, so a crash leaves nothing to clean up.
func lockDir(k kernel, path string) (*os.File, error) {
	if path == "" {
		return nil, errors.New("the path is empty: name a directory")
	}
	path, err := filepath.Abs(path) // The process may change its working directory.
	if err != nil {
		return nil, err
	}
	if err := makeDir(k, path); err != nil {
		return nil, err
	}
	dir, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	if err := k.tryLock(dir); err != nil {
		if errors.Is(err, syscall.EWOULDBLOCK) {
			err = fmt.Errorf("%w: two writers would damage its logs, so stop the other one or choose another directory", core.ErrLocked)
		}
		return nil, errors.Join(err, dir.Close())
	}
	return dir, nil
}

// makeDir creates the missing directories of path from the top down, and syncs
// the entry of each before it makes the next. So if an earlier process died in
// here, only the entry of the deepest directory that exists can be unsynced.
func makeDir(k kernel, path string) error {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		if err := makeDir(k, filepath.Dir(path)); err != nil {
			return err
		}
		if err := os.Mkdir(path, dirMode); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
		return syncEntry(k, path)
	case err != nil:
		return err
	case !info.IsDir():
		return fmt.Errorf("%s is a file: move it away or choose another directory", path)
	}
	err = syncEntry(k, path)
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) || errors.Is(err, syscall.EINVAL) {
		return nil // A parent that is private or read-only holds no entry of our making.
	}
	return err
}

func syncEntry(k kernel, path string) error {
	parent, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(k.syncDir(parent), parent.Close())
}

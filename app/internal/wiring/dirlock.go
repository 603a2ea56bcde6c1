package wiring

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"github.com/ramkeep/ramkeep/core"
)

// lockFile is locked in place of the directory itself, which a Device may lock.
// It stays when the node ends: removing it would let two nodes lock two files.
const lockFile = "node_lock"

// lockDataDir keeps other nodes out of a directory, wherever their logs lie.
func lockDataDir(path string) (unlock func() error, err error) {
	var file *os.File
	if err = os.MkdirAll(path, 0o700); err == nil {
		file, err = os.OpenFile(filepath.Join(path, lockFile), os.O_RDWR|os.O_CREATE, 0o600)
	}
	if err != nil {
		return nil, fmt.Errorf("lock the data directory: %w; %s", err, mustBeWritable)
	}
	if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		if errors.Is(err, syscall.EWOULDBLOCK) {
			err = fmt.Errorf("%w: stop the other node, or give this one its own node.data_dir", core.ErrLocked)
		}
		return nil, errors.Join(fmt.Errorf("lock data directory %s: %w", path, err), file.Close())
	}
	return func() error {
		// Closing alone would leave the lock with a child that is between fork and exec.
		return errors.Join(syscall.Flock(int(file.Fd()), syscall.LOCK_UN), file.Close())
	}, nil
}

// Package direct is a [core.Device] that keeps each log in a file and bypasses
// the page cache with O_DIRECT, so that logging takes no RAM from the chunks.
//
// The log called "zone-1" is the file "zone-1.rk". Whatever else lies in the
// directory is left alone. The package builds everywhere, but works on Linux
// only.
package direct

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/ncw/directio"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
	"github.com/ramkeep/ramkeep/core"
)

const (
	// logSuffix is not ".log", which tools that rotate or prune logs would match.
	logSuffix = ".rk"
	fileMode  = 0o600
)

// Device is a directory of logs. [core.Device] states its contract.
type Device struct {
	kernel    kernel
	dir       *os.File // Holds the lock.
	blockSize int
	closed    atomic.Bool
}

var _ core.Device = (*Device)(nil)

// Open opens the directory dir, creating it and its parents if need be. It fails
// with [core.ErrLocked] while another Device has the directory open, and with
// [errors.ErrUnsupported] where there is no O_DIRECT.
func Open(dir string) (*Device, error) {
	k, err := hostKernel()
	if err != nil {
		return nil, err
	}
	return open(k, dir)
}

func open(k kernel, path string) (*Device, error) {
	dir, err := lockDir(k, path)
	if err != nil {
		return nil, fmt.Errorf("open log directory %q: %w", path, err)
	}
	d := &Device{kernel: k, dir: dir}
	if d.blockSize, err = d.probeBlockSize(); err != nil {
		return nil, errors.Join(fmt.Errorf("open log directory %q: %w", path, err), d.Close())
	}
	return d, nil
}

// Create makes an empty log and opens it.
func (d *Device) Create(name string) (core.Log, error) {
	log, err := d.openLog(name, os.O_CREATE|os.O_EXCL)
	if err != nil {
		return nil, fmt.Errorf("create log %q: %w", name, err)
	}
	return log, nil
}

// Open opens a log that exists.
func (d *Device) Open(name string) (core.Log, error) {
	log, err := d.openLog(name, 0)
	if err != nil {
		return nil, fmt.Errorf("open log %q: %w", name, err)
	}
	return log, nil
}

func (d *Device) openLog(name string, flags int) (*logFile, error) {
	path, err := d.path(name)
	if err != nil {
		return nil, err
	}
	file, err := directio.OpenFile(path, os.O_RDWR|flags, fileMode)
	if err != nil {
		return nil, classify(err)
	}
	info, err := file.Stat()
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	log := &logFile{device: d, file: file}
	log.size.Store(info.Size())
	return log, nil
}

// List returns the names of all logs.
func (d *Device) List() ([]string, error) {
	if d.closed.Load() {
		return nil, fmt.Errorf("list logs: %w", d.errClosed())
	}
	entries, err := os.ReadDir(d.dir.Name())
	if err != nil {
		return nil, fmt.Errorf("list logs: %w", err)
	}
	var names []string
	for _, entry := range entries {
		if name, ok := strings.CutSuffix(entry.Name(), logSuffix); ok && contract.CheckName(name) == nil && !entry.IsDir() {
			names = append(names, name)
		}
	}
	return names, nil
}

// Remove deletes a log that is not open, durably.
func (d *Device) Remove(name string) error {
	path, err := d.path(name)
	if err == nil {
		err = os.Remove(path)
	}
	if err == nil {
		err = d.kernel.syncDir(d.dir)
	}
	if err != nil {
		return fmt.Errorf("remove log %q: %w", name, classify(err))
	}
	return nil
}

// BlockSize returns the alignment that direct I/O needs in this directory.
func (d *Device) BlockSize() int { return d.blockSize }

// Close unlocks the directory.
func (d *Device) Close() error {
	if d.closed.Swap(true) {
		return d.errClosed()
	}
	// Closing alone would leave the lock with a child process that is between
	// fork and exec.
	return errors.Join(d.kernel.unlock(d.dir), d.dir.Close())
}

func (d *Device) errClosed() error {
	return fmt.Errorf("log directory %q is %w", d.dir.Name(), core.ErrClosed)
}

func (d *Device) path(name string) (string, error) {
	if d.closed.Load() {
		return "", d.errClosed()
	}
	if err := contract.CheckName(name); err != nil {
		return "", err
	}
	return filepath.Join(d.dir.Name(), name+logSuffix), nil
}

// classify adds the error of package core that stands for a system's error.
func classify(err error) error {
	var kind error
	switch {
	case errors.Is(err, fs.ErrExist):
		kind = core.ErrExists
	case errors.Is(err, fs.ErrNotExist):
		kind = core.ErrNotFound
	case errors.Is(err, fs.ErrClosed):
		kind = core.ErrClosed
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT), errors.Is(err, syscall.EFBIG):
		kind = core.ErrNoSpace
	default:
		return err
	}
	return fmt.Errorf("%w (%w)", kind, err)
}

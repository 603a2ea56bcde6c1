// Package logdir is a [core.Device] that keeps each log in a file. The direct
// and buffered backends are this package with different options.
//
// The log called "zone-1" is the file "zone-1.rk". Whatever else lies in the
// directory is left alone.
package logdir

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
	"github.com/ramkeep/ramkeep/backends/internal/kernel"
	"github.com/ramkeep/ramkeep/core"
)

const (
	// logSuffix is not ".log", which tools that rotate or prune logs would match.
	logSuffix = ".rk"
	fileMode  = 0o600
)

// Options say how a [Device] reaches its files.
type Options struct {
	// Direct bypasses the page cache with O_DIRECT.
	Direct bool
	// DSync opens the files with O_DSYNC.
	DSync bool
	// DirtyLimit, if positive, bounds the bytes that wait in the page cache.
	DirtyLimit int64
	// ReadOnly creates and changes nothing.
	ReadOnly bool
}

// Device is a directory of logs. [core.Device] states its contract.
type Device struct {
	system    system
	options   Options
	dir       *os.File        // Holds the lock.
	location  kernel.Location // Of dir.
	open      openLogs
	blockSize int
	writeback writeback
	closed    atomic.Bool
}

// Open opens and locks a directory. Unless it is to be read-only, the directory
// and its parents are created if need be.
func Open(path string, options Options) (core.Device, error) {
	d, err := open(host{}, path, options)
	if err != nil {
		return nil, fmt.Errorf("open log directory %q: %w", path, err)
	}
	return d, nil
}

func open(sys system, path string, options Options) (*Device, error) {
	dir, err := lockDir(sys, path, options.ReadOnly)
	if err != nil {
		return nil, err
	}
	d := &Device{system: sys, options: options, dir: dir, writeback: writeback{limit: options.DirtyLimit}}
	d.location, err = kernel.Locate(dir.Name())
	if err == nil {
		d.blockSize, err = d.probeBlockSize()
	}
	if err != nil {
		return nil, errors.Join(err, d.Close())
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
	switch {
	case !d.options.ReadOnly:
		flags |= os.O_RDWR
	case flags&os.O_CREATE != 0:
		return nil, contract.ErrReadOnly
	}
	file, err := d.openFile(path, flags)
	if err != nil {
		return nil, err
	}
	log := &logFile{device: d, file: file}
	info, err := file.Stat()
	if err == nil {
		log.location, err = kernel.Locate(path)
	}
	if err == nil && !d.options.Direct {
		// Linux marks the pages of a failed writeback clean and keeps them. They
		// would pass for stored data, and no later sync would write them.
		err = kernel.DropCleanPages(file)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	log.size.Store(info.Size())
	d.open.add(log)
	return log, nil
}

func (d *Device) openFile(path string, flags int) (*os.File, error) {
	open := os.OpenFile
	if d.options.Direct {
		open = kernel.OpenDirect
	}
	if d.options.DSync {
		flags |= unix.O_DSYNC
	}
	file, err := open(path, flags, fileMode)
	return file, kernel.Classify(err)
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
		err = d.checkWritable()
	}
	if err == nil {
		err = os.Remove(path)
	}
	if err == nil {
		err = d.system.syncDir(d.dir)
	}
	if err != nil {
		return fmt.Errorf("remove log %q: %w", name, kernel.Classify(err))
	}
	return nil
}

// BlockSize returns the alignment that I/O needs in this directory.
func (d *Device) BlockSize() int { return d.blockSize }

// Close unlocks the directory.
func (d *Device) Close() error {
	if d.closed.Swap(true) {
		return d.errClosed()
	}
	return errors.Join(kernel.Unlock(d.dir), d.dir.Close())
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
	// Files in a directory that has taken the place of this one must be left alone.
	if err := d.location.Check(0); err != nil {
		return "", err
	}
	return filepath.Join(d.dir.Name(), name+logSuffix), nil
}

func (d *Device) checkWritable() error {
	if d.options.ReadOnly {
		return contract.ErrReadOnly
	}
	return nil
}

// Package direct is a [core.Device] that keeps each log in a file and bypasses
// the page cache with O_DIRECT, so that logging takes no RAM from the chunks.
//
// The log called "zone-1" is the file "zone-1.rk". Whatever else lies in the
// directory is left alone. The package builds on macOS too, but works on Linux
// only.
package direct

import (
	"github.com/ramkeep/ramkeep/backends/internal/kernel"
	"github.com/ramkeep/ramkeep/backends/internal/logdir"
	"github.com/ramkeep/ramkeep/core"
)

// Open opens the directory dir, creating it and its parents if need be. It fails
// with [core.ErrLocked] while another Device has the directory open, and with
// [errors.ErrUnsupported] where there is no O_DIRECT.
func Open(dir string) (core.Device, error) {
	return open(dir, logdir.Options{Direct: true})
}

// OpenReadOnly is [Open] for a directory that exists and is to stay as it is.
// Create, Remove, WriteAt, Resize and Sync fail with [io/fs.ErrPermission].
// Several readers may have a directory open, but no writer beside them.
func OpenReadOnly(dir string) (core.Device, error) {
	return open(dir, logdir.Options{Direct: true, ReadOnly: true})
}

func open(dir string, options logdir.Options) (core.Device, error) {
	if err := kernel.NeedLinux("direct"); err != nil {
		return nil, err
	}
	return logdir.Open(dir, options)
}

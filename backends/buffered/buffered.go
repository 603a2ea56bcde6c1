// Package buffered is a [core.Device] that keeps each log in a file and goes
// through the page cache. It works on every file system, and on macOS.
//
// Its files are those of package direct, so either opens a directory that the
// other wrote.
package buffered

import (
	"fmt"

	"github.com/ramkeep/ramkeep/backends/internal/logdir"
	"github.com/ramkeep/ramkeep/core"
)

// Options say when written pages go to the disk. With the zero value they wait
// for a Sync, or until the kernel sees fit. No option changes what Sync promises.
type Options struct {
	_ struct{}

	// DSync makes each write wait for the disk (O_DSYNC).
	DSync bool
	// DirtyLimit, if positive, sends each write to the disk at once, and makes
	// writers wait while more bytes than this, of all logs, have yet to arrive.
	DirtyLimit int64
}

// Open opens the directory dir, creating it and its parents if need be. It fails
// with [core.ErrLocked] while another Device has the directory open.
func Open(dir string, options Options) (core.Device, error) {
	if options.DirtyLimit < 0 {
		return nil, fmt.Errorf("a dirty limit of %d bytes is impossible: want a positive one, or 0 for no limit", options.DirtyLimit)
	}
	return logdir.Open(dir, logdir.Options{DSync: options.DSync, DirtyLimit: options.DirtyLimit})
}

// OpenReadOnly is [Open] for a directory that exists and is to stay as it is.
// Create, Remove, WriteAt, Resize and Sync fail with [io/fs.ErrPermission].
// Several readers may have a directory open, but no writer beside them.
func OpenReadOnly(dir string) (core.Device, error) {
	return logdir.Open(dir, logdir.Options{ReadOnly: true})
}

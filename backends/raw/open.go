// Package raw is a [core.Device] that keeps all logs on one block device or in
// one image file, with no file system in between. [Format] prepares one.
//
// A log is a chain of extents in an index that is cached in RAM. Creating,
// resizing and first writing to a log change only that cache. A Sync stores the
// changes of all logs as one atomic update, so what a killed process had not
// synced may be gone, as after a power loss.
//
// Paths need Linux. [FormatImage] and [OpenImage] work everywhere.
package raw

import (
	"errors"
	"fmt"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
	"github.com/ramkeep/ramkeep/backends/raw/internal/layout"
	"github.com/ramkeep/ramkeep/backends/raw/internal/signature"
	"github.com/ramkeep/ramkeep/backends/raw/internal/volume"
	"github.com/ramkeep/ramkeep/core"
)

// ErrNotFormatted reports a device or image that shows no trace of a store.
var ErrNotFormatted = layout.ErrNoStore

// Open opens the store on a block device or in an image file. It fails with
// [core.ErrLocked] while that is mounted or in use, with [ErrNotFormatted], or
// with a [*core.DamageError] if both copies of the header or index are damaged.
// Damage to one copy is repaired, and listed by [Device.Damage].
func Open(path string) (*Device, error) { return openPath(path, false) }

// OpenReadOnly is [Open] for a store that is to stay as it is: damage is made up
// for in RAM only. Create, Remove, WriteAt, Resize and Sync fail with
// [io/fs.ErrPermission].
func OpenReadOnly(path string) (*Device, error) { return openPath(path, true) }

// OpenImage is [Open] for a store in a log of another Device, such as one that
// simulates power losses. Closing the Device closes the image.
func OpenImage(image core.Log) (*Device, error) {
	d, err := open(image, "image", false, contract.MinBlockSize)
	if err != nil {
		return nil, fmt.Errorf("open raw image: %w", err)
	}
	return d, nil
}

func openPath(path string, readOnly bool) (*Device, error) {
	v, err := volume.Open(path, readOnly)
	if err != nil {
		return nil, fmt.Errorf("open %q: %w", path, err)
	}
	d, err := open(v, path, readOnly, v.Alignment.DirectIO)
	if err == nil && v.IsFile && !readOnly {
		if err = v.Reserve(d.header.Size); err != nil {
			err = fmt.Errorf("reserve the %d bytes of the image, which is sparse: %w; make room on its file system", d.header.Size, err)
		}
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("open %q: %w", path, err), v.Close())
	}
	return d, nil
}

func open(image layout.Image, name string, readOnly bool, alignment int) (*Device, error) {
	store, err := layout.Load(image, alignment)
	if err != nil {
		return nil, err
	}
	if err := checkNotReformatted(image, store.Header); err != nil {
		return nil, err
	}
	if !readOnly {
		if err := store.Repair(); err != nil {
			return nil, fmt.Errorf("bring all copies of the index up to date: %w", err)
		}
	}
	return newDevice(image, name, readOnly, store), nil
}

// markedBytes is how much of a store's start can have another program's mark. It
// leaves out the data, where a chunk could look like one.
func markedBytes(h layout.Header) int {
	return int(min(h.Data().Start*h.BlockSize, signature.HeadMarks))
}

// checkNotReformatted keeps a node from destroying a file system. One that was
// made over a store can leave the copies at the far end intact, and a partition
// table can leave all of them.
func checkNotReformatted(image layout.Image, h layout.Header) error {
	head := contract.AlignedBuffer(markedBytes(h))
	// What cannot be read stays zeros, and is no one's mark.
	_, _ = image.ReadAt(head, 0)
	if what := signature.Foreign(head); what != "" {
		return fmt.Errorf("%w; check the path, or if that was a mistake, erase the signature with wipefs", &core.DamageError{Log: layout.HeaderName, Reason: "the store has been overwritten with " + what})
	}
	return nil
}

package raw

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
	"github.com/ramkeep/ramkeep/backends/raw/internal/layout"
	"github.com/ramkeep/ramkeep/backends/raw/internal/signature"
	"github.com/ramkeep/ramkeep/backends/raw/internal/volume"
	"github.com/ramkeep/ramkeep/core"
)

// MinSize is the size in bytes of the smallest store.
const MinSize = layout.MinSize

// ErrNotBlank reports that [Format] found something that it would destroy.
var ErrNotBlank = errors.New("formatting would destroy what it holds")

// FormatOptions configure [Format].
type FormatOptions struct {
	_ struct{}

	// Size, unless it is 0, is the size that an image file is to have. The file is
	// created if it is missing.
	Size int64
	// Force formats a target that is not blank.
	Force bool
}

// Format makes an empty store of a block device or image file, and returns the
// bytes that logs can take in it.
//
// Without Force it fails with [ErrNotBlank] unless the target's first and last
// MiB are zeros, and no store ends in between. It always fails with
// [core.ErrLocked] while the target is mounted or in use.
func Format(path string, options FormatOptions) (capacity int64, err error) {
	created, err := createImage(path, options.Size)
	if err == nil {
		capacity, err = formatPath(path, options)
	}
	if err != nil && created {
		err = errors.Join(err, os.Remove(path))
	}
	if err != nil {
		return 0, fmt.Errorf("format %q: %w", path, err)
	}
	return capacity, nil
}

// FormatImage makes an empty store of a log of another Device, whatever it holds.
// The log has at least [MinSize] bytes, and blockSize is that Device's.
func FormatImage(image core.Log, blockSize int) error {
	header, err := layout.NewHeader(image.Size(), blockSize)
	if err == nil {
		// A mark that stayed would keep the store from being opened.
		_, err = image.WriteAt(contract.AlignedBuffer(markedBytes(header)), 0)
	}
	if err == nil {
		err = layout.Format(image, header)
	}
	if err != nil {
		return fmt.Errorf("format raw image: %w", err)
	}
	return nil
}

// createImage creates an empty file durably, if there is a size and no file.
func createImage(path string, size int64) (created bool, err error) {
	if _, err := os.Stat(path); size == 0 || !errors.Is(err, fs.ErrNotExist) {
		return false, nil // Opening it tells what else may be wrong.
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return false, err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return true, errors.Join(err, file.Close())
	}
	return true, errors.Join(file.Close(), dir.Sync(), dir.Close())
}

func formatPath(path string, options FormatOptions) (capacity int64, err error) {
	v, err := volume.Open(path, false)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, v.Close()) }()
	if options.Size != 0 && !v.IsFile {
		return 0, errors.New("a block device is used whole: give no size, or make a partition")
	}
	earlier := layout.EarlierHeaders(v, v.Alignment.DirectIO)
	if !options.Force {
		if err := checkBlank(v, len(earlier) > 0); err != nil {
			return 0, err
		}
	}
	if v.IsFile {
		if err := os.Chmod(path, 0o600); err != nil {
			return 0, fmt.Errorf("make the image private: %w", err)
		}
	}
	header, err := layout.NewHeader(cmp.Or(options.Size, v.Size()), v.Alignment.BlockSize())
	if err != nil {
		return 0, err
	}
	// An old header that stayed could one day be taken for the new store's.
	for _, offset := range earlier {
		if err := v.Zero(offset, offset+layout.Grain); err != nil {
			return 0, err
		}
	}
	if v.IsFile {
		if err := v.Allocate(header.Size); err != nil {
			return 0, err
		}
	}
	// A mark that stayed would have other programs claim the device.
	if err := errors.Join(v.Zero(0, signature.Reach), v.Zero(tailStart(v), v.Size())); err != nil {
		return 0, err
	}
	return header.Data().Blocks * header.BlockSize, layout.Format(v, header)
}

func tailStart(v *volume.Volume) int64 { return max(v.Size()-signature.Reach, 0) &^ (layout.Grain - 1) }

func checkBlank(v *volume.Volume, hasEarlierHeader bool) error {
	head, err := v.ReadRange(0, signature.Reach)
	if err != nil {
		return err
	}
	tail, err := v.ReadRange(tailStart(v), v.Size())
	if err != nil {
		return err
	}
	if what := signature.Describe(head, tail); what != "" {
		return fmt.Errorf("%w: %s", ErrNotBlank, what)
	}
	if hasEarlierHeader {
		return fmt.Errorf("%w: a ramkeep store from before it was enlarged", ErrNotBlank)
	}
	return nil
}

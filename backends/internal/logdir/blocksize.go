package logdir

import (
	"errors"
	"os"
	"path/filepath"

	"github.com/ramkeep/ramkeep/backends/internal/kernel"
)

const probeName = ".probe"

// probeBlockSize asks the kernel, which answers only for a regular file. A log
// serves if there is one, so that opening old data needs no room on the disk.
//
// The answer is the same with and without O_DIRECT, so that logs written in one
// way can be continued in the other.
func (d *Device) probeBlockSize() (int, error) {
	names, err := d.List()
	if err != nil {
		return 0, err
	}
	path, flags := filepath.Join(d.dir.Name(), probeName), os.O_RDWR|os.O_CREATE
	switch {
	case len(names) > 0:
		path, flags = filepath.Join(d.dir.Name(), names[0]+logSuffix), os.O_RDONLY
	case d.options.ReadOnly: // There will be no I/O to align.
		align, err := kernel.AlignmentOf(d.dir)
		return align.BlockSize(), err
	default:
		// Even a refused open creates the file. One left behind does no harm.
		defer func() { _ = os.Remove(path) }()
	}
	file, err := d.openFile(path, flags)
	if err != nil {
		return 0, err
	}
	align, err := kernel.AlignmentOf(file)
	if err == nil && d.options.Direct {
		err = align.CheckDirectIO()
	}
	return align.BlockSize(), errors.Join(err, file.Close())
}

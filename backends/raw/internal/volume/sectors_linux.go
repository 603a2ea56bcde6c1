package volume

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/ramkeep/ramkeep/backends/internal/kernel"
)

// sectorSizes asks a block device for its logical sector size, which O_DIRECT
// needs, and for its physical one, which a torn write can harm as a whole.
func sectorSizes(device *os.File) (kernel.Alignment, error) {
	var logical, physical uint32
	err := kernel.Call("ioctl", device, func(fd int) (err error) {
		if logical, err = unix.IoctlGetUint32(fd, unix.BLKSSZGET); err == nil {
			physical, err = unix.IoctlGetUint32(fd, unix.BLKPBSZGET)
		}
		return err
	})
	return kernel.Alignment{DirectIO: int(logical), Block: int(physical)}, err
}

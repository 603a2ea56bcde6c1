//go:build !linux

package volume

import (
	"os"

	"github.com/ramkeep/ramkeep/backends/internal/kernel"
)

func sectorSizes(*os.File) (kernel.Alignment, error) {
	return kernel.Alignment{}, kernel.NeedLinux("raw")
}

func (*Volume) claim(bool) error { return kernel.NeedLinux("raw") }

func unlock(*os.File) error { return kernel.NeedLinux("raw") }

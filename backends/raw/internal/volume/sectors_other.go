//go:build !linux

package volume

import (
	"os"

	"github.com/ramkeep/ramkeep/backends/internal/kernel"
)

func sectorSizes(*os.File) (kernel.Alignment, error) {
	return kernel.Alignment{}, kernel.NeedLinux("raw")
}

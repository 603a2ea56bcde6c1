package names

import (
	"fmt"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/ramkeep/ramkeep/core"
)

const (
	// mappedCells is the size from which a table is outside the Go heap, where it would let
	// as much garbage pile up.
	mappedCells = 8 << 10
	// adviseHugePages is Linux's MADV_HUGEPAGE.
	adviseHugePages = 14
)

func mapCells(n int) ([]uint64, error) {
	if n < mappedCells {
		return make([]uint64, n), nil
	}
	mem, err := unix.Mmap(-1, 0, n*cellSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return nil, fmt.Errorf("%w for the index of names: %w", core.ErrNoMemory, err)
	}
	if runtime.GOOS == "linux" {
		_ = unix.Madvise(mem, adviseHugePages) // It is only faster with them.
	}
	return unsafe.Slice((*uint64)(unsafe.Pointer(&mem[0])), n), nil
}

func unmapCells(cells []uint64) {
	if len(cells) < mappedCells {
		return
	}
	mem := unsafe.Slice((*byte)(unsafe.Pointer(&cells[0])), len(cells)*cellSize)
	if unix.Munmap(mem) != nil {
		// The kernel refuses to split a mapping when the process has too many. The RAM can still go back.
		_ = unix.Madvise(mem, unix.MADV_DONTNEED)
	}
}

func asMatches(cells []uint64) []Match {
	return unsafe.Slice((*Match)(unsafe.SliceData(cells)), len(cells))
}

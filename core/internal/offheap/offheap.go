// Package offheap provides large pointer-free memory outside the Go heap, where the
// garbage collector neither scans it nor counts it towards its next cycle.
//
// The kernel allows a process only so many mappings (vm.max_map_count, often 65,530). So [Map] is for buffers
// of which there are few, and [Alloc] is for memory that grows with the data.
package offheap

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

// system has the system calls that can fail, so that tests can make them fail.
type system struct {
	mmap   func(size int) ([]byte, error)
	munmap func(mapping []byte) error
	// discard gives the RAM behind whole pages back, after which they read as zeros.
	discard func(pages []byte) error
}

var kernel = system{
	mmap: func(size int) ([]byte, error) {
		return unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	},
	munmap:  unix.Munmap,
	discard: discard,
}

// Map returns size bytes of zeroed, page-aligned memory in a mapping of their own. A page takes RAM only
// once it is touched.
func Map(size int) ([]byte, error) { return kernel.newMapping(size) }

// Unmap frees what Map returned. It must not be touched afterwards.
func Unmap(mem []byte) { kernel.endMapping(mem) }

func (s system) newMapping(size int) ([]byte, error) {
	mem, err := s.mmap(size)
	if err != nil {
		return nil, fmt.Errorf("map %d bytes of memory: %w", size, err)
	}
	return mem, nil
}

func (s system) endMapping(mem []byte) {
	err := s.munmap(mem)
	if errors.Is(err, unix.EINVAL) { // This is a bug of the caller, and no shortage.
		panic("offheap: unmap of memory that Map did not return")
	}
	if err != nil {
		// The kernel merges neighbouring mappings, and refuses to split them again once the process has too many.
		// Then only the addresses are lost, and the RAM still goes back.
		_ = s.discard(mem)
	}
}

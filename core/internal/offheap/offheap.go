// Package offheap maps large pointer-free memory outside the Go heap, where the
// garbage collector neither scans it nor counts it towards its next cycle.
package offheap

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// Map returns size bytes of zeroed, page-aligned memory. A page takes RAM only
// once it is touched.
func Map(size int) ([]byte, error) {
	mem, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return nil, fmt.Errorf("map %d bytes of memory: %w", size, err)
	}
	return mem, nil
}

// Unmap frees what Map returned. Touching it afterwards crashes the process.
func Unmap(mem []byte) {
	if err := unix.Munmap(mem); err != nil {
		panic(fmt.Sprintf("offheap: unmap of memory that Map did not return: %v", err))
	}
}

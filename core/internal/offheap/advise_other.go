//go:build !linux

package offheap

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// PreferHugePages does nothing on this system.
func PreferHugePages([]byte) {}

// AvoidHugePages does nothing on this system.
func AvoidHugePages([]byte) {}

// discard maps fresh pages over the old ones, since MADV_DONTNEED is only a hint on this system.
func discard(pages []byte) error {
	_, err := unix.MmapPtr(-1, 0, unsafe.Pointer(unsafe.SliceData(pages)), uintptr(len(pages)),
		unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_FIXED)
	return err
}

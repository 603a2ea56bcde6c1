package wiring

import "golang.org/x/sys/unix"

// fileSystemInRAM returns the name of the file system that holds path, if it is one that lives in RAM.
func fileSystemInRAM(path string) string {
	var info unix.Statfs_t
	if err := unix.Statfs(path, &info); err != nil {
		return ""
	}
	switch uint32(info.Type) { // Its type is signed on some architectures.
	case unix.TMPFS_MAGIC:
		return "tmpfs"
	case unix.RAMFS_MAGIC:
		return "ramfs"
	default:
		return ""
	}
}

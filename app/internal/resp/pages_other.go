//go:build !linux

package resp

// freePages leaves the buffer to the garbage collector on this system.
func freePages([]byte) {}

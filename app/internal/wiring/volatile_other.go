//go:build !linux

package wiring

// fileSystemInRAM recognizes such file systems only on Linux.
func fileSystemInRAM(string) string { return "" }

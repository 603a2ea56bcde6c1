//go:build !linux

package superpeer

import "os"

// allocate does nothing: only on Linux is space taken ahead.
func allocate(*os.File, int64) {}

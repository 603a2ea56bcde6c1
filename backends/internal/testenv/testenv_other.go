//go:build !linux

package testenv

import (
	"errors"
	"testing"
)

// SmallDir skips the test.
func SmallDir(t *testing.T) string {
	t.Helper()
	Skip(t, errors.New("a small file system on a loop device needs Linux"))
	return ""
}

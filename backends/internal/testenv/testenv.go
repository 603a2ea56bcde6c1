// Package testenv gives the backends' tests image files, loop devices and file
// systems of their own, none of which outlives even a killed test.
package testenv

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

// Skip skips a test that this machine cannot run, unless all tests must run.
func Skip(t *testing.T, reason error) {
	t.Helper()
	if os.Getenv("RAMKEEP_TEST_ALL") == "1" {
		t.Fatalf("RAMKEEP_TEST_ALL=1, but this test cannot run here: %v", reason)
	}
	t.Skip(reason)
}

// Run runs a system tool.
func Run(t *testing.T, tool string, args ...string) {
	t.Helper()
	if _, err := exec.LookPath(tool); err != nil {
		Skip(t, err)
	}
	output, err := exec.CommandContext(t.Context(), tool, args...).CombinedOutput()
	require.NoError(t, err, "%s", output)
}

// Image returns the path of a new sparse file.
func Image(t *testing.T, size int64) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "image")
	require.NoError(t, os.WriteFile(path, nil, 0o600))
	require.NoError(t, os.Truncate(path, size))
	return path
}

// Replace overwrites the first occurrence of some bytes in an image.
func Replace(t *testing.T, image string, old, with []byte) {
	t.Helper()
	content, err := os.ReadFile(image)
	require.NoError(t, err)
	off := bytes.Index(content, old)
	require.NotEqual(t, -1, off, "the image lacks the bytes")
	file, err := os.OpenFile(image, os.O_WRONLY, 0)
	require.NoError(t, err)
	_, err = file.WriteAt(with, int64(off))
	require.NoError(t, err)
	require.NoError(t, file.Close())
}

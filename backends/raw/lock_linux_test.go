package raw_test

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/internal/testenv"
	"github.com/ramkeep/ramkeep/backends/raw"
	"github.com/ramkeep/ramkeep/core"
)

func requireLocked(t *testing.T, path, want string) {
	t.Helper()
	_, errOpen := raw.Open(path)
	_, errReadOnly := raw.OpenReadOnly(path)
	_, errFormat := raw.Format(path, raw.FormatOptions{Force: true})
	for _, err := range []error{errOpen, errReadOnly, errFormat} {
		require.ErrorIs(t, err, core.ErrLocked)
		require.ErrorContains(t, err, want)
	}
}

func TestLoopDeviceOnAnOpenStoreIsRefused(t *testing.T) {
	eachTarget(t, func(t *testing.T, blank func(*testing.T, int64) string) {
		path := format(t, blank(t, raw.MinSize))
		d, err := raw.Open(path)
		require.NoError(t, err)
		above := testenv.Loop(t, path, 512)
		requireLocked(t, above, path)
		require.NoError(t, d.Close())

		requireLocked(t, path, "attached to "+above)
		d, err = raw.Open(above)
		require.NoError(t, err)
		require.NoError(t, d.Close())
	})
}

func TestLoopDeviceOnAnImageThatIsMountedThroughAnotherIsRefused(t *testing.T) {
	image := testenv.Image(t, 16<<20)
	mounted := testenv.Loop(t, image, 512)
	file := filepath.Join(testenv.MountExt4(t, mounted), "file")
	require.NoError(t, os.WriteFile(file, []byte("kept"), 0o600))
	requireLocked(t, testenv.Loop(t, image, 512), "attached to "+mounted)
	require.Equal(t, "kept", string(readAll(t, file)))
}

func TestLoopDevicesMayShareAnImageUnlessTheyOverlap(t *testing.T) {
	const size = raw.MinSize
	image := testenv.Image(t, 3*size)
	first, err := raw.Open(format(t, testenv.LoopPart(t, image, 0, size)))
	require.NoError(t, err)
	middle := testenv.LoopPart(t, image, size, size)
	second, err := raw.Open(format(t, middle))
	require.NoError(t, err)
	require.NoError(t, errors.Join(first.Close(), second.Close()))
	requireLocked(t, testenv.LoopPart(t, image, 2*size-512, size), "attached to "+middle)
}

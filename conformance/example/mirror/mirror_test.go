package mirror

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/direct"
	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
)

func ExampleOpen() {
	dir, _ := os.MkdirTemp("", "mirror")
	defer func() { _ = os.RemoveAll(dir) }()
	device, err := Open(context.Background(), filepath.Join(dir, "a"), filepath.Join(dir, "b"))
	if err != nil {
		panic(err)
	}
	log, _ := device.Create("x")
	_, _ = log.Close(), device.Close()
	copies, _ := filepath.Glob(filepath.Join(dir, "*", "x.rk"))
	fmt.Println(len(copies), "copies")
	// Output: 2 copies
}

// put makes a log of one step, filled with a byte.
func put(t *testing.T, device core.Device, name string, fill byte) {
	t.Helper()
	if err := device.Remove(name); !errors.Is(err, core.ErrNotFound) {
		require.NoError(t, err)
	}
	log, err := device.Create(name)
	require.NoError(t, err)
	data := newPair(device, device).buffer()
	copy(data, bytes.Repeat([]byte{fill}, len(data)))
	require.NoError(t, log.Resize(repairStep))
	_, err = log.WriteAt(data, 0)
	require.NoError(t, errors.Join(err, log.Close()))
}

// runOnce opens a mirror, puts the log "x" and closes it.
func runOnce(t *testing.T, originalDir, copyDir string, fill byte) {
	t.Helper()
	d, err := Open(t.Context(), originalDir, copyDir)
	require.NoError(t, err)
	put(t, d, "x", fill)
	require.NoError(t, d.Close())
}

// fills returns the byte that each log of a directory is filled with.
func fills(t *testing.T, dir string) map[string]byte {
	t.Helper()
	files, err := filepath.Glob(filepath.Join(dir, "*.rk"))
	require.NoError(t, err)
	found := map[string]byte{}
	for _, file := range files {
		data, err := os.ReadFile(file)
		require.NoError(t, err)
		require.Equal(t, repairStep, bytes.Count(data, data[:1]))
		found[filepath.Base(file)] = data[0]
	}
	return found
}

func TestCopyIsMadeEqualToTheOriginalAfterACrash(t *testing.T) {
	a, b := t.TempDir(), t.TempDir()
	runOnce(t, a, b, 1)
	d, err := Open(t.Context(), a, b)
	require.NoError(t, err)
	put(t, d.halves[original], "x", 2)
	put(t, d.halves[original], "created", 3)
	put(t, d.halves[replica], "removed", 4)
	require.NoError(t, d.pair.Close()) // As a crash, it leaves the state alone.

	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = Open(cancelled, a, b)
	require.ErrorIs(t, err, context.Canceled)
	_, err = Open(t.Context(), b, a)
	require.ErrorContains(t, err, "newer than those in "+b, "half a copy must not pass for the original")

	d, err = Open(t.Context(), a, b)
	require.NoError(t, err)
	require.NoError(t, d.Close())
	require.Equal(t, map[string]byte{"x.rk": 2, "created.rk": 3}, fills(t, b))
}

func TestDamageIsNotCopiedAfterACleanStop(t *testing.T) {
	a, b := t.TempDir(), t.TempDir()
	runOnce(t, a, b, 1)
	require.NoError(t, os.Remove(filepath.Join(a, "x.rk")))
	d, err := Open(t.Context(), a, b)
	require.NoError(t, err)
	require.NoError(t, d.Close())
	require.Equal(t, map[string]byte{"x.rk": 1}, fills(t, b))
}

func TestCopyThatMayKnowMoreIsRefusedAndLeftAlone(t *testing.T) {
	stale, copyDir, foreign, plain := t.TempDir(), t.TempDir(), t.TempDir(), t.TempDir()
	runOnce(t, stale, copyDir, 1)
	runOnce(t, copyDir, t.TempDir(), 2)
	for range 3 {
		runOnce(t, foreign, t.TempDir(), 3)
	}
	unmirrored, err := direct.Open(plain)
	require.NoError(t, err)
	put(t, unmirrored, "x", 2)
	require.NoError(t, unmirrored.Close())

	for _, dirs := range [][2]string{{t.TempDir(), copyDir}, {stale, copyDir}, {foreign, copyDir}, {t.TempDir(), plain}} {
		_, err := Open(t.Context(), dirs[0], dirs[1])
		require.ErrorContains(t, err, "make the copy node.data_dir")
		require.Equal(t, map[string]byte{"x.rk": 2}, fills(t, dirs[1]))
	}
	_, err = Open(t.Context(), stale, stale+"/.")
	require.ErrorContains(t, err, "cannot be its own copy")
}

func TestFailingHalfFailsWritesButNotReads(t *testing.T) {
	broken := errors.New("broken")
	for half := range 2 {
		first, errFirst := memory.New(memory.Options{})
		second, errSecond := memory.New(memory.Options{})
		require.NoError(t, errors.Join(errFirst, errSecond))
		p := newPair(first, second)
		put(t, p, "x", 1)
		log, err := p.Open("x")
		require.NoError(t, err)

		[]*memory.Device{first, second}[half].Intercept(func(memory.Call) error { return broken })
		data := p.buffer()
		_, err = log.ReadAt(data, 0)
		require.NoError(t, err)
		require.Equal(t, repairStep, bytes.Count(data, []byte{1}))
		_, err = log.WriteAt(data, 0)
		require.ErrorIs(t, err, broken)
		require.ErrorIs(t, log.Sync(), broken)
		require.True(t, p.diverged.Load())
	}
}

package main

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/ramkeep/ramkeep/core"
)

// mountSmallExt4 returns a new file system. Only the calling goroutine and the processes
// that it starts see it, so it cannot outlive a killed test.
//
// The metadata take 13 MiB of it, and the log's reserve grows with a small store. On one that is
// much smaller, the deletes of the test would free less than awaitRoom asks for.
func mountSmallExt4(t *testing.T) string {
	t.Helper()
	_, err := exec.LookPath("mkfs.ext4")
	need(t, err, "e2fsprogs")
	needRoot := func(err error) {
		if err != nil {
			skip(t, fmt.Sprintf("mounting a loop device needs root: %v", err))
		}
	}
	needRoot(unix.Access("/dev/loop-control", unix.W_OK))
	runtime.LockOSThread() // Never unlocked: the thread and its mounts end with the test.
	needRoot(unix.Unshare(unix.CLONE_NEWNS))
	require.NoError(t, unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""))

	image, dir := filepath.Join(t.TempDir(), "ext4"), t.TempDir()
	for _, args := range [][]string{
		{"mkfs.ext4", "-q", "-b", "4096", "-m", "0", image, "144M"},
		{"mount", "-o", "loop", image, dir}, // The kernel detaches the device when it is unmounted.
	} {
		out, err := exec.CommandContext(t.Context(), args[0], args[1:]...).CombinedOutput()
		require.NoError(t, err, "%s", out)
	}
	t.Cleanup(func() { require.NoError(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	return dir
}

// fillingClient keeps the chunks that a node has acknowledged.
type fillingClient struct {
	*client
	held map[core.ChunkID]string
	sent int
}

// write creates 1 MiB of chunks. It reports whether the disk had room.
func (c *fillingClient) write(t *testing.T) bool {
	t.Helper()
	values := make([]string, 64)
	for i := range values {
		c.sent++
		values[i] = strings.Repeat(fmt.Sprintf("%8d", c.sent), 2<<10)
	}
	ids, err := c.create(values...)
	if err != nil {
		require.ErrorContains(t, err, "no space left on the device")
		return false
	}
	for i, id := range ids {
		c.held[id] = values[i]
	}
	return true
}

func (c *fillingClient) fill(t *testing.T) {
	t.Helper()
	for mib := 0; c.write(t); mib++ {
		require.Less(t, mib, 144, "the disk does not fill")
	}
}

// awaitRoom waits until the node has taken more than it can have had in reserve.
func (c *fillingClient) awaitRoom(t *testing.T) {
	t.Helper()
	for written, deadline := 0, time.Now().Add(patience/2); written < 10; {
		require.True(t, time.Now().Before(deadline), "writes do not resume: %d MiB were taken", written)
		if c.write(t) {
			written++
		} else {
			time.Sleep(20 * time.Millisecond)
		}
	}
}

func (c *fillingClient) removeOldest(t *testing.T, count int) {
	t.Helper()
	ids := slices.Sorted(maps.Keys(c.held))[:count]
	require.NoError(t, c.remove(ids...))
	for _, id := range ids {
		delete(c.held, id)
	}
}

func (c *fillingClient) requireHeldBy(t *testing.T, n node) {
	t.Helper()
	got := n.chunks(t)
	require.True(t, maps.Equal(c.held, got), "acknowledged %d chunks, and found %d or other values", len(c.held), len(got))
}

// takeAllSpace lets a file have what is still free, to the last block.
func takeAllSpace(t *testing.T, file *os.File) {
	t.Helper()
	for step := int64(1 << 20); step >= 4096; {
		info, err := file.Stat()
		require.NoError(t, err)
		if err := unix.Fallocate(int(file.Fd()), 0, info.Size(), step); errors.Is(err, unix.ENOSPC) {
			step /= 16
		} else {
			require.NoError(t, err)
		}
	}
}

func TestFullFileSystem(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"direct", "buffered"} {
		t.Run(kind, func(t *testing.T) {
			root := mountSmallExt4(t)
			filler, err := os.Create(filepath.Join(root, "filler"))
			require.NoError(t, err)
			require.NoError(t, unix.Fallocate(int(filler.Fd()), 0, 0, 24<<20))
			dir := filepath.Join(root, "data")
			n := serve(t, dir, "device.kind="+kind)
			c := &fillingClient{client: n.connect(t), held: map[core.ChunkID]string{}}

			c.fill(t)
			require.Greater(t, len(c.held), 16*64, "chunks on a full disk")
			takeAllSpace(t, filler)
			require.NoError(t, filler.Close())
			c.requireHeldBy(t, n)
			c.removeOldest(t, 3)

			n.kill(t)
			require.Equal(t, len(c.held), check(t, 0, dir).Chunks)
			n = serve(t, dir, "device.kind="+kind)
			c.client = n.connect(t)
			c.requireHeldBy(t, n)
			c.removeOldest(t, 3)

			c.fill(t)
			c.removeOldest(t, len(c.held)*3/4)
			c.awaitRoom(t)

			c.fill(t)
			require.NoError(t, os.Remove(filler.Name()))
			c.awaitRoom(t)

			n.kill(t)
			c.requireHeldBy(t, serve(t, dir, "device.kind="+kind))
		})
	}
}

package direct

import (
	"bytes"
	"errors"
	"os"
	"runtime"
	"testing"

	"github.com/ncw/directio"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/ramkeep/ramkeep/core"
)

// skip skips a test that this machine cannot run, unless all tests must run.
func skip(t *testing.T, reason error) {
	t.Helper()
	if os.Getenv("RAMKEEP_TEST_ALL") == "1" {
		t.Fatalf("RAMKEEP_TEST_ALL=1, but this test cannot run here: %v", reason)
	}
	t.Skip(reason)
}

func openWith(t *testing.T, k kernel, dir string) *Device {
	t.Helper()
	d, err := open(k, dir)
	if errors.Is(err, errNoDirectIO) {
		skip(t, err)
	}
	require.NoError(t, err)
	t.Cleanup(func() { _ = d.Close() }) // Many tests close it themselves.
	return d
}

func newDevice(t *testing.T) *Device {
	t.Helper()
	return openWith(t, linux{}, t.TempDir())
}

func create(t *testing.T, d *Device, name string, blocks int) core.Log {
	t.Helper()
	log, err := d.Create(name)
	require.NoError(t, err)
	t.Cleanup(func() { _ = log.Close() }) // Many tests close it themselves.
	require.NoError(t, log.Resize(int64(blocks*d.BlockSize())))
	return log
}

// blocks returns an aligned buffer with one block full of each of the bytes.
func blocks(d *Device, fills ...byte) []byte {
	buf := directio.AlignedBlock(len(fills) * d.BlockSize())
	for i, fill := range fills {
		copy(buf[i*d.BlockSize():], bytes.Repeat([]byte{fill}, d.BlockSize()))
	}
	return buf
}

func write(t *testing.T, d *Device, log core.Log, block int, fills ...byte) {
	t.Helper()
	buf := blocks(d, fills...)
	n, err := log.WriteAt(buf, int64(block*d.BlockSize()))
	require.NoError(t, err)
	require.Equal(t, len(buf), n)
	require.Equal(t, blocks(d, fills...), buf, "WriteAt changed the buffer")
	clear(buf) // Shows up in later reads if the log kept the buffer.
}

// requireContents checks the size and every byte of a log.
func requireContents(t *testing.T, d *Device, log core.Log, fills ...byte) {
	t.Helper()
	want := blocks(d, fills...)
	require.EqualValues(t, len(want), log.Size())
	got := blocks(d, bytes.Repeat([]byte{0xee}, len(fills))...)
	n, err := log.ReadAt(got, 0)
	require.NoError(t, err)
	require.Equal(t, len(want), n)
	require.True(t, bytes.Equal(want, got), "the log does not hold the blocks %v", fills)
}

// onDisk returns the size of a log's file, and the bytes allocated to it.
func onDisk(t *testing.T, d *Device, name string) (size, allocated int64) {
	t.Helper()
	path, err := d.path(name)
	require.NoError(t, err)
	var stat unix.Stat_t
	require.NoError(t, unix.Stat(path, &stat))
	return stat.Size, stat.Blocks * 512
}

// mount returns a new file system that only the calling goroutine sees, so that
// not even a killed test leaves it behind.
func mount(t *testing.T, kind, options string) string {
	t.Helper()
	dir := t.TempDir()
	runtime.LockOSThread() // Never unlocked: the thread and its mounts end with the test.
	if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
		skip(t, errors.Join(errors.New("mounting a file system needs root"), err))
	}
	require.NoError(t, unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""))
	require.NoError(t, unix.Mount(kind, dir, kind, 0, options))
	t.Cleanup(func() { require.NoError(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	return dir
}

// spyKernel is the real kernel with a say for the test before each sync, and
// in place of each reservation.
type spyKernel struct {
	linux
	onSync    func(path string) error
	onReserve func(file *os.File, off, length int64) error
}

func (k *spyKernel) syncDir(dir *os.File) error {
	return errors.Join(k.notify(dir), k.linux.syncDir(dir))
}

func (k *spyKernel) syncData(file *os.File) error {
	return errors.Join(k.notify(file), k.linux.syncData(file))
}

func (k *spyKernel) notify(file *os.File) error {
	if k.onSync == nil {
		return nil
	}
	return k.onSync(file.Name())
}

func (k *spyKernel) reserve(file *os.File, off, length int64) error {
	if k.onReserve == nil {
		return k.linux.reserve(file, off, length)
	}
	return k.onReserve(file, off, length)
}

// recordSyncs starts a list of the paths that are synced from now on.
func (k *spyKernel) recordSyncs() *[]string {
	var paths []string
	k.onSync = func(path string) error {
		paths = append(paths, path)
		return nil
	}
	return &paths
}

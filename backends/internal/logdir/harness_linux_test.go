package logdir

import (
	"bytes"
	"errors"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
	"github.com/ramkeep/ramkeep/backends/internal/kernel"
	"github.com/ramkeep/ramkeep/backends/internal/testenv"
	"github.com/ramkeep/ramkeep/core"
)

var direct = Options{Direct: true}

func openWith(t *testing.T, k system, dir string) *Device {
	t.Helper()
	return openAs(t, k, dir, direct)
}

func openAs(t *testing.T, k system, dir string, options Options) *Device {
	t.Helper()
	d, err := open(k, dir, options)
	if errors.Is(err, kernel.ErrNoDirectIO) {
		testenv.Skip(t, err)
	}
	require.NoError(t, err)
	t.Cleanup(func() { _ = d.Close() }) // Many tests close it themselves.
	return d
}

func newDevice(t *testing.T) *Device {
	t.Helper()
	return openWith(t, host{}, t.TempDir())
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
	buf := contract.AlignedBuffer(len(fills) * d.BlockSize())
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

// spySystem is the real kernel with a say for the test before each sync, after
// each wait for writeback, and in place of each reservation.
type spySystem struct {
	host
	onSync    func(path string) error
	onReserve func(file *os.File, off, length int64) error
	onAwait   func(file *os.File, off int64) error
}

func (k *spySystem) syncDir(dir *os.File) error {
	return errors.Join(k.notify(dir), k.host.syncDir(dir))
}

func (k *spySystem) syncData(file *os.File) error {
	return errors.Join(k.notify(file), k.host.syncData(file))
}

func (k *spySystem) notify(file *os.File) error {
	if k.onSync == nil {
		return nil
	}
	return k.onSync(file.Name())
}

func (k *spySystem) reserve(file *os.File, off, length int64) error {
	if k.onReserve == nil {
		return k.host.reserve(file, off, length)
	}
	return k.onReserve(file, off, length)
}

func (k *spySystem) awaitWriteback(file *os.File, off, length int64) error {
	if err := k.host.awaitWriteback(file, off, length); err != nil || k.onAwait == nil {
		return err
	}
	return k.onAwait(file, off)
}

// recordSyncs starts a list of the paths that are synced from now on.
func (k *spySystem) recordSyncs() *[]string {
	var paths []string
	k.onSync = func(path string) error {
		paths = append(paths, path)
		return nil
	}
	return &paths
}

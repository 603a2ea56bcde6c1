package logdir

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/ramkeep/ramkeep/backends/internal/testenv"
	"github.com/ramkeep/ramkeep/core"
)

func TestOptionsChooseTheOpenFlags(t *testing.T) {
	for options, want := range map[Options]int{{}: 0, {DSync: true}: unix.O_DSYNC, direct: unix.O_DIRECT} {
		log := create(t, openAs(t, host{}, t.TempDir(), options), "x", 0).(*logFile)
		flags, err := unix.FcntlInt(log.file.Fd(), unix.F_GETFL, 0)
		require.NoError(t, err)
		require.Equal(t, want, flags&(unix.O_DSYNC|unix.O_DIRECT), "%+v", options)
	}
}

func TestPageCacheWorksWhereDirectIODoesNot(t *testing.T) {
	d := openAs(t, host{}, testenv.Mount(t, "ramfs", ""), Options{})
	log := create(t, d, "x", 2)
	write(t, d, log, 1, 3)
	require.NoError(t, log.Sync())
	requireContents(t, d, log, 0, 3)
}

func TestLogsAreTheSameWithAndWithoutThePageCache(t *testing.T) {
	dir := t.TempDir()
	var want []byte
	for i, options := range []Options{direct, {}, direct, {DSync: true}} {
		d := openAs(t, host{}, dir, options)
		get := d.Open
		if i == 0 {
			get = d.Create
		}
		log, err := get("x")
		require.NoError(t, err)
		require.NoError(t, log.Resize(int64((i+1)*d.BlockSize())))
		want = append(want, byte(i+1))
		write(t, d, log, i, want[i])
		requireContents(t, d, log, want...)
		require.NoError(t, log.Close())
		require.NoError(t, d.Close())
	}
}

func TestWriterBeyondTheDirtyLimitWaitsForTheOldestWrites(t *testing.T) {
	var awaited []string
	k := &spySystem{}
	block := int64(openAs(t, k, t.TempDir(), Options{}).BlockSize())
	k.onAwait = func(file *os.File, off int64) error {
		awaited = append(awaited, fmt.Sprint(filepath.Base(file.Name()), " ", off/block))
		return unix.EIO
	}
	d := openAs(t, k, t.TempDir(), Options{DirtyLimit: 3 * block})
	closed, a, b := create(t, d, "closed", 1), create(t, d, "a", 2), create(t, d, "b", 3)
	write(t, d, closed, 0, 1)
	require.NoError(t, closed.Close())
	write(t, d, a, 1, 1)
	write(t, d, a, 0, 1)
	write(t, d, b, 0, 1)
	require.Empty(t, awaited)
	write(t, d, b, 1, 1, 1)
	require.Equal(t, []string{"a.rk 1", "a.rk 0"}, awaited)

	require.ErrorIs(t, a.Sync(), unix.EIO, "the kernel reports a lost write only once")
	require.NoError(t, b.Sync())
}

func TestSyncFailsIfAnOverlappingCallWasToldOfTheLoss(t *testing.T) {
	k := &spySystem{}
	log := create(t, openAs(t, k, t.TempDir(), Options{}), "x", 1)
	second := make(chan error, 1)
	k.onSync = func(string) error {
		k.onSync = nil
		go func() { second <- log.Sync() }()
		time.Sleep(50 * time.Millisecond) // Time for it to succeed, if it wrongly can.
		return unix.EIO
	}
	require.ErrorIs(t, log.Sync(), unix.EIO)
	require.ErrorIs(t, <-second, unix.EIO)
}

// After a failed writeback the page cache holds clean pages that the disk lacks.
// Changing the disk beneath the file system gives the same state.
func TestReopenedLogShowsTheDiskAndNotThePageCache(t *testing.T) {
	image := testenv.Image(t, 16<<20)
	dir := testenv.MountExt4(t, testenv.Loop(t, image, 512))
	d := openAs(t, host{}, dir, Options{})
	log := create(t, d, "x", 1)
	write(t, d, log, 0, 0xa5)
	require.NoError(t, log.Sync())
	testenv.Replace(t, image, blocks(d, 0xa5), blocks(d, 7))
	requireContents(t, d, log, 0xa5)
	require.NoError(t, log.Close())

	log, err := d.Open("x")
	require.NoError(t, err)
	requireContents(t, d, log, 7)
	require.NoError(t, log.Close())
}

func TestReadOnlyDeviceReadsOnAReadOnlyMountAndChangesNothing(t *testing.T) {
	for _, options := range []Options{direct, {}} {
		t.Run(fmt.Sprint("direct=", options.Direct), func(t *testing.T) {
			top := testenv.MountExt4(t, testenv.Loop(t, testenv.Image(t, 16<<20), 4096))
			dir, readOnly := filepath.Join(top, "logs"), Options{Direct: options.Direct, ReadOnly: true}
			_, err := Open(dir, readOnly)
			require.ErrorIs(t, err, core.ErrNotFound)
			require.NoDirExists(t, dir)

			writer := openAs(t, host{}, dir, options)
			log := create(t, writer, "x", 1)
			write(t, writer, log, 0, 5)
			_, err = Open(dir, readOnly)
			require.ErrorIs(t, err, core.ErrLocked)
			require.NoError(t, log.Close())
			require.NoError(t, writer.Close())

			require.NoError(t, unix.Mount("", top, "", unix.MS_REMOUNT|unix.MS_RDONLY, ""))
			require.NotZero(t, openAs(t, host{}, top, readOnly).BlockSize(), "a directory without logs")
			d := openAs(t, host{}, dir, readOnly)
			log, err = d.Open("x")
			require.NoError(t, err)
			_, errCreate := d.Create("y")
			_, errWrite := log.WriteAt(blocks(d, 6), 0)
			for i, err := range []error{errCreate, errWrite, log.Resize(0), log.Sync(), d.Remove("x")} {
				require.ErrorIs(t, err, os.ErrPermission, "call %d", i)
			}
			requireContents(t, d, log, 5)
			require.NoError(t, log.Close())
			_, err = Open(dir, options)
			require.ErrorIs(t, err, core.ErrLocked, "a reader keeps writers out")
		})
	}
}

package logdir

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/ramkeep/ramkeep/backends/internal/kernel"
	"github.com/ramkeep/ramkeep/backends/internal/testenv"
	"github.com/ramkeep/ramkeep/core"
)

func TestMisalignedOrOutOfRangeCallsChangeNothing(t *testing.T) {
	d := newDevice(t)
	log, block := create(t, d, "x", 2), d.BlockSize()
	for _, c := range []struct{ length, off int }{
		{block / 2, 0}, {block, block / 2}, {block, -block}, {block, 2 * block}, {2 * block, block},
	} {
		buf := blocks(d, 1, 1)[:c.length]
		_, err := log.WriteAt(buf, int64(c.off))
		require.Error(t, err, "%+v", c)
		_, err = log.ReadAt(buf, int64(c.off))
		require.Error(t, err, "%+v", c)
	}
	require.ErrorContains(t, log.Resize(int64(block+1)), "block size")
	require.Error(t, log.Resize(int64(-block)))
	requireContents(t, d, log, 0, 0)
}

func TestShortReadIsAnError(t *testing.T) {
	d := newDevice(t)
	log := create(t, d, "x", 2)
	require.NoError(t, os.Truncate(filepath.Join(d.dir.Name(), "x.rk"), int64(d.BlockSize())))
	_, err := log.ReadAt(blocks(d, 0, 0), 0)
	require.ErrorIs(t, err, io.EOF)
	require.ErrorContains(t, err, "x.rk")
}

// eachWayToReserve runs a test with fallocate and without.
func eachWayToReserve(t *testing.T, test func(t *testing.T, k system)) {
	t.Run("fallocate", func(t *testing.T) { test(t, host{}) })
	t.Run("zeros", func(t *testing.T) {
		test(t, &spySystem{onReserve: func(*os.File, int64, int64) error { return unix.EOPNOTSUPP }})
	})
}

func TestGrowingReservesZerosAndShrinkingFrees(t *testing.T) {
	eachWayToReserve(t, func(t *testing.T, k system) {
		d := openWith(t, k, t.TempDir())
		log, block := create(t, d, "x", 3), int64(d.BlockSize())
		write(t, d, log, 0, 1, 2, 3)

		large := 2<<20 + block
		require.NoError(t, log.Resize(large))
		size, allocated := onDisk(t, d, "x")
		require.Equal(t, large, size)
		require.GreaterOrEqual(t, allocated, large)

		require.NoError(t, log.Resize(block))
		_, allocated = onDisk(t, d, "x")
		require.Less(t, allocated, large/4)

		require.NoError(t, log.Resize(3*block))
		requireContents(t, d, log, 1, 0, 0)
	})
}

// Any size that the file has for a moment is one that a crash can leave.
func TestGrowingPassesThroughNoOtherSize(t *testing.T) {
	eachWayToReserve(t, func(t *testing.T, k system) {
		const large = 16 << 20
		d := openWith(t, k, t.TempDir())
		log, done := create(t, d, "x", 0), make(chan error, 1)
		go func() { done <- log.Resize(large) }()
		for len(done) == 0 {
			size, _ := onDisk(t, d, "x")
			require.Contains(t, []int64{0, large}, size)
		}
		require.NoError(t, <-done)
	})
}

func TestDamagedSizeIsReportedAndCanBeMended(t *testing.T) {
	eachWayToReserve(t, func(t *testing.T, k system) {
		d := openWith(t, k, t.TempDir())
		damaged := append(blocks(d, 5), 0, 0, 0)
		require.NoError(t, os.WriteFile(filepath.Join(d.dir.Name(), "x.rk"), damaged, 0o600))
		log, err := d.Open("x")
		require.NoError(t, err)
		require.EqualValues(t, len(damaged), log.Size())
		require.NoError(t, log.Resize(int64(3*d.BlockSize())))
		requireContents(t, d, log, 5, 0, 0)
		require.NoError(t, log.Close())
	})
}

func TestFailedGrowthLeavesTheLogAsItWas(t *testing.T) {
	for _, errno := range []unix.Errno{unix.ENOSPC, unix.EDQUOT, unix.EFBIG} {
		k := &spySystem{}
		d := openWith(t, k, t.TempDir())
		log := create(t, d, "x", 1)
		write(t, d, log, 0, 4)

		k.onReserve = func(file *os.File, off, length int64) error {
			return errors.Join(host{}.reserve(file, off, length/2), errno)
		}
		require.ErrorIs(t, log.Resize(8<<20), core.ErrNoSpace)
		requireContents(t, d, log, 4)
		size, allocated := onDisk(t, d, "x")
		require.Equal(t, log.Size(), size)
		require.Less(t, allocated, int64(1<<20), "the part that was reserved is free again")
	}
}

func TestFullFileSystemStillTakesWritesToReservedSpace(t *testing.T) {
	eachWayToReserve(t, func(t *testing.T, k system) {
		const capacity = 1 << 20
		dir := testenv.Mount(t, "tmpfs", "size=1m")
		d, err := open(k, dir, direct)
		if errors.Is(err, kernel.ErrNoDirectIO) {
			t.Skip("tmpfs takes O_DIRECT only since Linux 6.6")
		}
		require.NoError(t, err)
		defer func() { require.NoError(t, d.Close()) }()

		log, filler := create(t, d, "x", 1), create(t, d, "filler", 0)
		require.ErrorIs(t, filler.Resize(capacity), core.ErrNoSpace)
		require.NoError(t, filler.Resize(capacity-log.Size()))
		require.ErrorIs(t, log.Resize(2*log.Size()), core.ErrNoSpace)
		write(t, d, log, 0, 6)
		require.NoError(t, log.Sync())

		require.NoError(t, filler.Close())
		require.NoError(t, d.Remove("filler"))
		require.NoError(t, log.Resize(2*log.Size()))
		requireContents(t, d, log, 6, 0)
	})
}

func TestFirstSyncOfEachHandleCoversTheDirectoryEntry(t *testing.T) {
	dir, k := t.TempDir(), &spySystem{}
	d, file := openWith(t, k, dir), filepath.Join(dir, "x.rk")
	for _, get := range []func(string) (core.Log, error){d.Create, d.Open} {
		synced := k.recordSyncs()
		log, err := get("x")
		require.NoError(t, err)
		require.NoError(t, errors.Join(log.Sync(), log.Sync(), log.Close()))
		require.Equal(t, []string{file, dir, file}, *synced)
	}
}

func TestFailedSyncNeverSucceedsOnRetry(t *testing.T) {
	for _, failing := range []string{"x.rk", "."} {
		dir, k := t.TempDir(), &spySystem{}
		log := create(t, openWith(t, k, dir), "x", 1)
		k.onSync = func(path string) error {
			if path == filepath.Join(dir, failing) {
				return unix.EIO
			}
			return nil
		}
		require.ErrorIs(t, log.Sync(), unix.EIO)
		k.onSync = nil
		require.ErrorIs(t, log.Sync(), unix.EIO)
	}
}

// A lock anywhere between a caller and the kernel would hang this test.
func TestCallsPassASystemCallInProgress(t *testing.T) {
	k := &spySystem{}
	d := openWith(t, k, t.TempDir())
	log := create(t, d, "x", 1)

	k.onSync = func(string) error {
		k.onSync = nil
		return kernel.Call("stall", log.(*logFile).file, func(int) error {
			write(t, d, log, 0, 1)
			require.NoError(t, log.Resize(2*log.Size()))
			requireContents(t, d, log, 1, 0)
			return log.Sync()
		})
	}
	require.NoError(t, log.Sync())
	require.Nil(t, k.onSync, "the sync was stalled")
}

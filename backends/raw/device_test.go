package raw_test

import (
	"errors"
	"fmt"
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/backends/raw"
	"github.com/ramkeep/ramkeep/conformance/devicetest"
	"github.com/ramkeep/ramkeep/core"
)

func TestConformanceOnAnImageThatLosesPower(t *testing.T) {
	t.Parallel()
	storage := func(size int64) func(*testing.T) devicetest.Storage {
		return func(t *testing.T) devicetest.Storage {
			disk := newDisk(t, size, sector)
			return devicetest.Storage{
				Open:  func() (core.Device, error) { return openOn(disk) },
				Crash: func(seed uint64) (core.Device, error) { return openOn(disk.Crash(seed)) },
			}
		}
	}
	devicetest.Run(t, devicetest.Harness{New: storage(66 << 20), NewSmall: storage(5 << 20), NoLock: true})
}

func TestSmallestStoreWorksWithTheLargestBlocks(t *testing.T) {
	const large = 64 << 10
	disk := newDisk(t, raw.MinSize, large)
	d := mustOpen(t, disk)
	require.Equal(t, large, d.BlockSize())
	log, want := create(t, d, "x", 2*large/block), make([]byte, 2*large/block)
	want[len(want)-1] = 9
	write(t, log, large/block, want[large/block:]...)
	require.NoError(t, log.Sync())

	disk = damaged(t, disk.Crash(1), zero(0))
	_, err := openOn(damaged(t, disk, zero(raw.MinSize-large)))
	require.ErrorAs(t, err, new(*core.DamageError))
	require.Equal(t, blocks(want...), contents(t, mustOpen(t, disk))["x"])
}

func TestWhatEachCallCosts(t *testing.T) {
	disk := newDisk(t, 64<<20, block)
	d := mustOpen(t, disk)
	log, reserve := create(t, d, "x", 8), create(t, d, "reserve", 256)
	require.NoError(t, log.Sync())

	type cost = map[memory.Op]int
	calls := count(disk)
	require.NoError(t, errors.Join(log.Sync(), reserve.Resize(60<<20), reserve.Resize(block), log.Resize(60<<20)))
	_, err := log.ReadAt(blocks(1, 1), 0)
	require.NoError(t, err)
	require.Empty(t, calls, "space that was never written is resized, handed on and read without I/O")

	calls = count(disk)
	write(t, log, 2000, 1, 2)
	require.NoError(t, log.Sync())
	require.Equal(t, cost{memory.Write: 3, memory.Sync: 2}, calls, "the data and two copies of the index, but no zeros")

	calls = count(disk)
	write(t, log, 2001, 3)
	require.NoError(t, log.Sync())
	require.Equal(t, cost{memory.Write: 1, memory.Sync: 1}, calls, "overwriting leaves the index alone")
}

func TestTinyLogsTakeABlockEachUntilTheIndexIsFull(t *testing.T) {
	const size, entries = 64 << 20, 4096
	disk := newDisk(t, size, block)
	d := mustOpen(t, disk)
	rest := create(t, d, "rest", 1)
	for i := range entries - 1 {
		require.NoError(t, create(t, d, fmt.Sprint("zone-", i), 1).Close())
	}
	_, err := d.Create("one-more")
	require.ErrorIs(t, err, core.ErrNoSpace)
	require.ErrorContains(t, err, "4096 entries")
	require.ErrorIs(t, rest.Resize(2*block), core.ErrNoSpace, "its next block is taken, so it needs an entry")
	require.EqualValues(t, block, rest.Size())

	require.NoError(t, d.Remove("zone-7"))
	require.NoError(t, rest.Resize(size-entries*block-2<<20))
	require.NoError(t, errors.Join(rest.Close(), d.Close()))
	names, err := mustOpen(t, disk).List()
	require.NoError(t, err)
	require.Len(t, names, entries-1)
}

func TestScatteredWritesSucceedBeyondWhatTheIndexCanDescribe(t *testing.T) {
	const size, writers = 224, 4 // The index has 64 entries.
	disk := newDisk(t, raw.MinSize, block)
	d := mustOpen(t, disk)
	old := create(t, d, "old", size)
	for at := range size {
		write(t, old, at, 0xee)
	}
	require.NoError(t, errors.Join(old.Close(), d.Remove("old")))

	disk.Intercept(func(memory.Call) error { runtime.Gosched(); return nil })
	log, want := create(t, d, "x", size), make([]byte, size)
	var wg sync.WaitGroup
	for w := range writers {
		wg.Go(func() {
			for at := 1 + 2*w; at < size; at += 2 * writers {
				want[at] = byte(at)
				_, err := log.WriteAt(blocks(byte(at)), int64(at*block))
				assert.NoError(t, errors.Join(err, log.Sync()))
			}
		})
	}
	wg.Wait()
	require.NoError(t, create(t, d, "room-left", 1).Close())
	require.Equal(t, blocks(want...), contents(t, mustOpen(t, disk.Crash(1)))["x"])
}

func TestSyncsThatWaitShareOneCommit(t *testing.T) {
	disk := newDisk(t, raw.MinSize, block)
	d := mustOpen(t, disk)
	var logs []core.Log
	for i := range 8 {
		logs = append(logs, create(t, d, fmt.Sprint("log-", i), 1))
	}
	require.NoError(t, logs[0].Sync())
	for _, log := range logs {
		write(t, log, 0, 1)
	}
	calls := count(disk)
	var wg sync.WaitGroup
	for _, log := range logs {
		wg.Go(func() { assert.NoError(t, log.Sync()) })
	}
	wg.Wait()
	require.Equal(t, 2, calls[memory.Sync])
}

func TestFailedCommitNeverSucceedsOnRetry(t *testing.T) {
	broken := errors.New("broken")
	for failing := range 4 { // Sync, write, write, sync.
		disk := newDisk(t, raw.MinSize, block)
		d := mustOpen(t, disk)
		log := create(t, d, "x", 2)
		write(t, log, 0, 1)
		require.NoError(t, log.Sync())
		write(t, log, 1, 2)

		disk.Intercept(func(memory.Call) error {
			if failing--; failing == -1 {
				return broken
			}
			return nil
		})
		require.ErrorIs(t, log.Sync(), broken)
		_, errWrite := log.WriteAt(blocks(3), 0)
		_, errCreate := d.Create("y")
		for i, err := range []error{log.Sync(), log.Resize(0), errWrite, errCreate} {
			require.ErrorIs(t, err, broken, "call %d", i)
		}
		require.NoError(t, errors.Join(log.Close(), d.Close()))
		require.Contains(t, [][]byte{blocks(1, 0), blocks(1, 2)}, contents(t, mustOpen(t, disk))["x"])
	}
}

func TestCallerThatBreaksTheContractIsRefused(t *testing.T) {
	d := mustOpen(t, newDisk(t, raw.MinSize, block))
	log := create(t, d, "x", 1)
	_, errBeyond := log.WriteAt(blocks(1), block)
	_, errShort := log.ReadAt(blocks(1)[:512], 0)
	_, errName := d.Create("X")
	_, errTwice := d.Open("x")
	for i, err := range []error{errBeyond, errShort, errName, errTwice, log.Resize(1), d.Remove("x")} {
		require.Error(t, err, "call %d", i)
	}

	require.NoError(t, errors.Join(log.Close(), d.Close()))
	_, errRead := log.ReadAt(blocks(0), 0)
	_, errWrite := log.WriteAt(blocks(0), 0)
	_, errCreate := d.Create("y")
	_, errOpen := d.Open("x")
	_, errList := d.List()
	for i, err := range []error{errRead, errWrite, log.Sync(), log.Resize(0), log.Close(), errCreate, errOpen, errList, d.Remove("x"), d.Close()} {
		require.ErrorIs(t, err, core.ErrClosed, "call %d", i)
	}
}

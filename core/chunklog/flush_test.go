package chunklog_test

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

// hold blocks the device's calls of one kind until the result is called.
func hold(device *memory.Device, op memory.Op) (release func()) {
	return holdCalls(device, func(call memory.Call) bool { return call.Op == op })
}

func TestUnawaitedWriteIsDurableAfterTheFlushInterval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := newDevice(t)
		log := open(t, device, small(), zoneA)
		appendChunks(t, log, zoneA, chunks{id(1): noise(1, 5)})
		time.Sleep(99 * time.Millisecond)
		require.Zero(t, log.Stats().PrimaryBytes)
		time.Sleep(2 * time.Millisecond)
		for seed := range uint64(8) {
			requireChunks(t, open(t, device.Crash(seed), small()), zoneA, chunks{id(1): noise(1, 5)})
		}
	})
}

func TestHalfFullWriteBufferIsFlushedAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log := open(t, newDevice(t), small(), zoneA)
		appendChunks(t, log, zoneA, chunks{id(1): noise(1, 120*kib)})
		synctest.Wait()
		require.Zero(t, log.Stats().SecondaryBytes)
		appendChunks(t, log, zoneA, chunks{id(2): noise(2, 10*kib)})
		synctest.Wait()
		require.Greater(t, log.Stats().SecondaryBytes, int64(130*kib))
	})
}

func TestWaitersStartAFlushAtOnceAndShareIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := newDevice(t)
		log := open(t, device, small(), zoneA, zoneB)
		before, start := log.Stats(), time.Now()
		release := hold(device, memory.Sync)
		var waiters sync.WaitGroup
		for i := range 50 {
			position := appendChunks(t, log, []core.ZoneID{zoneA, zoneB}[i%2], chunks{id(i): noise(1, 64)})
			waiters.Go(func() { assert.NoError(t, log.Wait(t.Context(), position)) })
			synctest.Wait()
		}
		release()
		waiters.Wait()
		require.Zero(t, time.Since(start))
		require.EqualValues(t, 2, log.Stats().Syncs-before.Syncs, "one for the first waiter, one for all others")
		require.EqualValues(t, 2, log.Stats().Writes-before.Writes)
	})
}

func TestSlowDiskHoldsWritersBackAndLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := newDevice(t)
		log := open(t, device, small(), zoneA)
		release := hold(device, memory.Write)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		accepted := chunks{}
		var err error
		for i := 0; err == nil; i++ {
			require.Less(t, i, 4*kib, "nothing bounds the memory")
			var batch chunklog.Batch
			batch.Put(id(i), noise(uint64(i), kib))
			if _, err = log.Append(ctx, zoneA, &batch); err == nil {
				accepted[id(i)] = noise(uint64(i), kib)
			}
		}
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.ErrorIs(t, log.Sync(ctx), context.DeadlineExceeded)
		require.Positive(t, log.Stats().Stalls)
		release()
		requireChunks(t, log, zoneA, accepted)
	})
}

func TestModesRouteSmallAndLargeWrites(t *testing.T) {
	for name, want := range map[string]struct{ primary, secondary bool }{
		"TwoLevel": {primary: true}, "SecondaryOnly": {secondary: true}, "NoPrimaryLog": {},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				device, options := newDevice(t), small()
				options.Mode = modes[name]
				log := open(t, device, options, zoneA)
				appendChunks(t, log, zoneA, chunks{id(1): noise(1, 100)})
				time.Sleep(time.Second)
				small := log.Stats()
				require.Equal(t, want.primary, small.PrimaryBytes > 0)
				require.Equal(t, want.secondary, small.SecondaryBytes > 0)

				require.NoError(t, log.Sync(t.Context()))
				requireChunks(t, open(t, device.Crash(1), options), zoneA, chunks{id(1): noise(1, 100)})

				write(t, log, zoneA, chunks{id(2): noise(2, 20*kib)})
				require.Equal(t, small.PrimaryBytes, log.Stats().PrimaryBytes)
			})
		})
	}
}

func TestPrimaryLogWrapsAroundWithinItsSize(t *testing.T) {
	device, want := newDevice(t), chunks{}
	log := open(t, device, small(), zoneA)
	for i := range 300 {
		want[id(i)] = noise(uint64(i), 100)
		write(t, log, zoneA, chunks{id(i): want[id(i)]})
	}
	require.Greater(t, log.Stats().PrimaryBytes, 4*small().PrimaryLogSize)
	require.Less(t, log.Stats().SecondaryBytes, int64(64*kib), "small writes are gathered")
	require.Len(t, contents(t, device.Clone(), "primary"), int(small().PrimaryLogSize))
	requireChunks(t, open(t, device.Crash(1), small()), zoneA, want)
}

func TestIdleLogSettlesAndThenDoesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := newDevice(t)
		log := open(t, device, small(), zoneA)
		write(t, log, zoneA, chunks{id(1): noise(1, 5)})
		time.Sleep(11 * time.Second)
		require.Positive(t, log.Stats().VersionBytes)
		require.Zero(t, log.Stats().VersionBufferBytes)

		forbidIO(t, device, time.Hour)
	})
}

func TestVersionBuffersStayWithinTheirBudget(t *testing.T) {
	options, want := small(), chunks{}
	options.VersionBufferBudget = 64 * kib
	log := open(t, newDevice(t), options, zoneA, zoneB)
	for i := range 200 {
		scattered := chunks{}
		for j := range 20 {
			chunk := id((i*20 + j) * 1000)
			scattered[chunk], want[chunk] = []byte{1}, []byte{1}
		}
		write(t, log, zoneA, scattered)
		write(t, log, zoneB, scattered)
		require.LessOrEqual(t, log.Stats().VersionBufferBytes, options.VersionBufferBudget)
	}
	requireChunks(t, log, zoneB, want)
}

func TestEmptyBatchStandsForAllBeforeIt(t *testing.T) {
	device, want := newDevice(t), chunks{id(1): noise(1, 5)}
	log := open(t, device, small(), zoneA)
	appendChunks(t, log, zoneA, want)
	write(t, log, zoneA, chunks{})
	requireChunks(t, open(t, device.Crash(1), small()), zoneA, want)
}

func TestCallsBehindAStalledWriterEndWithTheirContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := newDevice(t)
		log := open(t, device, small(), zoneA)
		release := hold(device, memory.Write)
		var writer sync.WaitGroup
		writer.Go(func() { write(t, log, zoneA, chunks{id(1): noise(1, 8*mib)}) })
		synctest.Wait()

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := log.Append(ctx, zoneA, new(chunklog.Batch))
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.ErrorIs(t, log.Recover(ctx, zoneA, nil), context.DeadlineExceeded)
		release()
		writer.Wait()
	})
}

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

// holdRecovery starts a recovery of zone A that stops at its first chunk, and so
// keeps reorganization away from the zone until the result is called.
func holdRecovery(t *testing.T, log *chunklog.Log) (release func()) {
	released := make(chan struct{})
	var reader sync.WaitGroup
	reader.Go(func() {
		_ = log.Recover(t.Context(), zoneA, func(chunklog.Chunk) error {
			<-released
			return nil
		})
	})
	synctest.Wait()
	return func() {
		close(released)
		reader.Wait()
	}
}

// While the flusher moves a write from the write buffer to its zone's log, the write
// counts in both. A writer that looks just then waits although the zone is too
// empty for a reorganization, so the flusher has to wake it.
func TestWriterThatSawAFlushCountedTwiceGoesOnAfterTheFlush(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := newDevice(t)
		log := open(t, device, chunklog.Options{ZoneSize: mib, SegmentSize: 256 * kib}, zoneA)
		write(t, log, zoneA, chunks{id(0): noise(1, 100*kib)})
		resumeRecovery := holdRecovery(t, log)
		write(t, log, zoneA, chunks{id(1): noise(1, 1340*kib)})

		// The first small write makes the primary log grow, in the middle of its flush.
		resumeFlush := hold(device, memory.Resize)
		appendChunks(t, log, zoneA, chunks{id(2): noise(2, 60*kib)})
		time.Sleep(log.Options().FlushInterval)
		synctest.Wait()

		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		var writer sync.WaitGroup
		writer.Go(func() {
			var batch chunklog.Batch
			batch.Put(id(3), noise(3, 64*kib))
			_, err := log.Append(ctx, zoneA, &batch)
			assert.NoError(t, err)
		})
		synctest.Wait()
		assert.EqualValues(t, 1, log.Stats().ReorganizationWaits)
		resumeFlush()
		synctest.Wait()
		assert.EqualValues(t, 4, log.Stats().Chunks, "the writer still waits")
		resumeRecovery()
		time.Sleep(stallLimit + time.Second)
		assert.NoError(t, log.Stalled(stallLimit))
		writer.Wait()
	})
}

// holdScrub is holdRecovery for the scrub, which it stops in a read of zone A.
func holdScrub(device *memory.Device, interval time.Duration) (release func()) {
	name := zoneA.String() + ".sec"
	release = holdCalls(device, func(call memory.Call) bool { return call.Op == memory.Read && call.Log == name })
	time.Sleep(interval + 100*time.Millisecond)
	return release
}

// The clock stands still at the end, so the scheduler's timer cannot make up for a missing signal.
func TestWriterGoesOnAsSoonAsAReaderLeavesItsZone(t *testing.T) {
	for _, reader := range []string{"recovery", "scrub"} {
		t.Run(reader, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				device, options := newDevice(t), small()
				options.ScrubInterval = time.Minute
				log := open(t, device, options, zoneA)
				write(t, log, zoneA, chunks{id(1): noise(1, 10)})
				var release func()
				if reader == "scrub" {
					release = holdScrub(device, options.ScrubInterval)
				} else {
					release = holdRecovery(t, log)
				}
				defer overfill(t, log, zoneA).Wait()
				time.Sleep(time.Minute + 100*time.Millisecond) // The scheduler's timer fires at whole seconds.
				before := log.Stats()
				assert.Positive(t, before.ReorganizationWaits)
				release()
				synctest.Wait()
				assert.Greater(t, log.Stats().Chunks, before.Chunks, "the writer still waits")
			})
		})
	}
}

func TestStalledSeesADropThatWaitsForARecovery(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log := open(t, newDevice(t), small(), zoneA)
		write(t, log, zoneA, chunks{id(1): noise(1, 10)})
		resumeRecovery := holdRecovery(t, log)
		settle()
		require.NoError(t, log.Stalled(stallLimit), "a slow reader that holds up nobody is no stall")

		var dropper sync.WaitGroup
		dropper.Go(func() { assert.NoError(t, log.DropZone(zoneA)) })
		settle()
		err := log.Stalled(stallLimit)
		assert.ErrorContains(t, err, "for the end of a recovery or reorganization of zone "+zoneA.String())
		assert.NotErrorIs(t, err, chunklog.ErrDeviceStalled)
		assert.ErrorIs(t, err, chunklog.ErrVisitorStalled)
		resumeRecovery()
		dropper.Wait()
	})
}

func TestRecoveryThatWaitsForItsTurnEndsWithItsZoneOrTheDisk(t *testing.T) {
	for want, cause := range map[error]func(*testing.T, *chunklog.Log, *memory.Device){
		core.ErrNotFound: func(t *testing.T, log *chunklog.Log, _ *memory.Device) {
			assert.NoError(t, log.DropZone(zoneB))
		},
		chunklog.ErrFailed: func(t *testing.T, log *chunklog.Log, device *memory.Device) {
			device.Intercept(func(memory.Call) error { return assert.AnError })
			assert.Error(t, log.SetLabel([]byte("label")))
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			device := newDevice(t)
			log := open(t, device, small(), zoneA, zoneB)
			defer holdAllTurns(t, log)()
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			var reader sync.WaitGroup
			reader.Go(func() {
				assert.ErrorIs(t, log.Recover(ctx, zoneB, func(chunklog.Chunk) error { return nil }), want)
			})
			synctest.Wait()
			cause(t, log, device)
			reader.Wait()
		})
	}
}

package chunklog_test

import (
	"bytes"
	"context"
	"log/slog"
	"runtime"
	"strings"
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

const stallLimit = 3 * time.Second

// holdCalls blocks the calls of the device that match, until the result is called.
func holdCalls(device *memory.Device, match func(memory.Call) bool) (release func()) {
	released := make(chan struct{})
	device.Intercept(func(call memory.Call) error {
		if match(call) {
			<-released
		}
		return nil
	})
	return func() { close(released) }
}

// forbidStalls fails the test if the log reports a stall before the result is called.
func forbidStalls(t *testing.T, log *chunklog.Log) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var poller sync.WaitGroup
	poller.Go(func() {
		for ctx.Err() == nil && assert.NoError(t, log.Stalled(stallLimit)) {
			time.Sleep(stallLimit / 7)
		}
	})
	return func() {
		cancel()
		poller.Wait()
	}
}

// overfill starts a writer that cannot finish unless the zone is reorganized.
func overfill(t *testing.T, log *chunklog.Log, zone core.ZoneID) *sync.WaitGroup {
	var writer sync.WaitGroup
	writer.Go(func() {
		fillZone(t, log, zone, chunks{}, 0, 900, 1)
		fillZone(t, log, zone, chunks{}, 0, 900, 2)
	})
	return &writer
}

// keepWriting overwrites some chunks of a zone again and again, for longer than the stall limit.
func keepWriting(t *testing.T, log *chunklog.Log, zone core.ZoneID, count int) {
	for revision := range uint64(8) {
		time.Sleep(stallLimit / 5)
		fillZone(t, log, zone, chunks{}, 0, count, revision+1)
	}
}

// report calls all that health checks, metrics and status pages call. If one of
// these blocks, the test never ends.
func report(log *chunklog.Log) {
	_, _, _ = log.Err(), log.Health(), log.Full()
	_, _, _ = log.Stats(), log.Zones(), log.Segments(zoneA)
	_, _ = log.Zone(zoneA)
}

func TestStalledNamesTheCallThatHangsThoughNobodyWaits(t *testing.T) {
	for _, op := range []memory.Op{memory.Write, memory.Sync, memory.Resize} {
		t.Run(string(op), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				device := newDevice(t)
				log := open(t, device, small(), zoneA)
				release := holdCalls(device, func(call memory.Call) bool {
					return call.Op == op && call.Log == "primary"
				})
				appendChunks(t, log, zoneA, chunks{id(1): noise(1, 10)})
				time.Sleep(log.Options().FlushInterval + stallLimit - time.Millisecond)
				assert.NoError(t, log.Stalled(stallLimit))
				time.Sleep(time.Millisecond)
				assert.EqualError(t, log.Stalled(stallLimit),
					"the device does not answer: the log has waited 3s for it to "+string(op)+" log primary")
				assert.ErrorIs(t, log.Stalled(stallLimit), chunklog.ErrDeviceStalled)
				report(log)

				release()
				synctest.Wait()
				require.NoError(t, log.Stalled(stallLimit))
			})
		})
	}
}

func TestStalledSeesOneCallThatHangsWhileOthersGoOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := newDevice(t)
		log := open(t, device, small(), zoneA, zoneB)
		fillZone(t, log, zoneA, chunks{}, 0, 10, 1)
		name := zoneA.String() + ".sec"
		release := holdCalls(device, func(call memory.Call) bool { return call.Op == memory.Read && call.Log == name })
		var reader sync.WaitGroup
		reader.Go(func() { _, _ = recoverZone(t, log, zoneA) })
		for i := range 40 {
			write(t, log, zoneB, chunks{id(i): noise(1, 10)})
			time.Sleep(100 * time.Millisecond)
		}
		assert.ErrorContains(t, log.Stalled(stallLimit), "for it to read log "+name)
		release()
		reader.Wait()
	})
}

func TestReportsDoNotWaitForALogThatIsBeingShrunk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := newDevice(t)
		log := open(t, device, small(), zoneA)
		fillZone(t, log, zoneA, chunks{}, 0, 900, 1)
		zone, _ := log.Zone(zoneA)
		name := zoneA.String() + ".sec"
		defer holdCalls(device, func(call memory.Call) bool {
			return call.Op == memory.Resize && call.Log == name && call.Length < zone.ReservedBytes
		})()
		fillZone(t, log, zoneA, chunks{}, 0, 900, 0)
		settle()
		require.ErrorContains(t, log.Stalled(stallLimit), "for it to resize log "+name)
		report(log)
	})
}

func TestStalledSeesASelectorThatHangsWhileOtherZonesAreWritten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		options, released := small(), make(chan struct{})
		options.Selector = selectorFunc(func([]core.SegmentStats) int {
			<-released
			return 0
		})
		log := open(t, newDevice(t), options, zoneA, zoneB)
		writer := overfill(t, log, zoneA)
		keepWriting(t, log, zoneB, 1)
		assert.ErrorContains(t, log.Stalled(stallLimit), "for the segment selector")
		assert.NotErrorIs(t, log.Stalled(stallLimit), chunklog.ErrVisitorStalled)
		close(released)
		writer.Wait()
		require.NoError(t, log.Stalled(stallLimit))
	})
}

func TestStalledSeesAWriterBehindARecoveryThatHangsWhileOtherZonesAreReorganized(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log := open(t, newDevice(t), small(), zoneA, zoneB)
		write(t, log, zoneA, chunks{id(1): noise(1, 10)})
		resumeRecovery := holdRecovery(t, log)
		writer := overfill(t, log, zoneA)
		keepWriting(t, log, zoneB, 900)
		assert.Positive(t, log.Stats().Reorganizations)
		assert.ErrorContains(t, log.Stalled(stallLimit), "for a reorganization of zone "+zoneA.String())
		assert.ErrorIs(t, log.Stalled(stallLimit), chunklog.ErrVisitorStalled)
		resumeRecovery()
		writer.Wait()
	})
}

// holdAllTurns starts as many recoveries of zone A as may run at once, and holds them.
func holdAllTurns(t *testing.T, log *chunklog.Log) (release func()) {
	write(t, log, zoneA, chunks{id(1): noise(1, 10)})
	var held []func()
	for range runtime.GOMAXPROCS(0) + 1 {
		held = append(held, holdRecovery(t, log))
	}
	return func() {
		for _, resume := range held {
			resume()
		}
	}
}

func TestStalledSeesARecoveryBehindOthersThatHangWhileTheirZoneIsWritten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log := open(t, newDevice(t), small(), zoneA, zoneB)
		resumeRecoveries := holdAllTurns(t, log)
		var reader sync.WaitGroup
		reader.Go(func() { requireChunks(t, log, zoneB, chunks{}) })
		keepWriting(t, log, zoneA, 20)
		assert.ErrorContains(t, log.Stalled(stallLimit), "for other recoveries to make way for zone "+zoneB.String())
		assert.ErrorIs(t, log.Stalled(stallLimit), chunklog.ErrVisitorStalled)
		resumeRecoveries()
		reader.Wait()
	})
}

// checkedDevice is a Device whose CheckPresence waits until released is closed.
type checkedDevice struct {
	core.Device
	released chan struct{}
}

func (d checkedDevice) CheckPresence() error {
	<-d.released
	return nil
}

func TestStalledSeesACloseThatWaitsForAPresenceCheck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := checkedDevice{newDevice(t), make(chan struct{})}
		log := open(t, device, small())
		settle()
		var closer sync.WaitGroup
		closer.Go(func() { assert.NoError(t, log.Close()) })
		settle()
		assert.ErrorContains(t, log.Stalled(stallLimit), "for the device to check that its logs are still there")
		close(device.released)
		closer.Wait()
	})
}

func TestSlowRecoveriesThatHoldUpOtherWorkAreNotStalled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		options := small()
		options.SegmentSize, options.SecondaryBufferSize = 256*kib, 16*kib
		log := open(t, newDevice(t), options, zoneA)
		fillZone(t, log, zoneA, chunks{}, 0, 900, 1)
		defer forbidStalls(t, log)()
		// Visiting a segment takes four limits, and a frame half a limit. One reader has to wait for its turn.
		var readers sync.WaitGroup
		for range runtime.GOMAXPROCS(0) + 2 {
			readers.Go(func() {
				assert.NoError(t, log.Recover(t.Context(), zoneA, func(chunklog.Chunk) error {
					time.Sleep(stallLimit / 60)
					return nil
				}))
			})
		}
		synctest.Wait()
		overfill(t, log, zoneA).Wait()
		readers.Wait()
		require.Positive(t, log.Stats().ReorganizationWaits)
	})
}

// slowDown makes a disk that serves one call at a time, so that a call can wait for several limits.
func slowDown(device *memory.Device) {
	turn := make(chan struct{}, 1)
	device.Intercept(func(memory.Call) error {
		turn <- struct{}{}
		time.Sleep(stallLimit * 3 / 4)
		<-turn
		return nil
	})
}

func TestHugeChunkOnASlowDiskIsNotStalled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := newDevice(t)
		log := open(t, device, small(), zoneA)
		slowDown(device)
		defer forbidStalls(t, log)()
		want := chunks{id(1): noise(1, 6*mib)}
		write(t, log, zoneA, want)
		write(t, log, zoneA, want)
		requireChunks(t, log, zoneA, want)
		require.NoError(t, log.DropZone(zoneA))
		require.NoError(t, log.Close())
	})
}

func TestLongReorganizationsOnASlowDiskAreNotStalled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := newDevice(t)
		// With more zones than reorganization has workers, a writer waits for whole passes over other zones.
		zones := []core.ZoneID{zoneA, zoneB, core.NewZoneID(1, 3), core.NewZoneID(1, 4)}
		log := open(t, device, small(), zones...)
		slowDown(device)
		defer forbidStalls(t, log)()
		var writers sync.WaitGroup
		for _, zone := range zones {
			writers.Go(func() {
				for revision := range uint64(3) {
					fillZone(t, log, zone, chunks{}, 0, 900, revision+1)
				}
			})
		}
		writers.Wait()
		require.Positive(t, log.Stats().ReorganizationWaits)
		require.Positive(t, log.Stats().Stalls)
		require.NoError(t, log.Close())
	})
}

func TestLogThatIsIdleOrFullOrFlushesSeldomIsNotStalled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device, options := newDevice(t), small()
		options.FlushInterval = time.Minute
		log := open(t, device, options, zoneA)
		defer forbidStalls(t, log)()
		settle()
		appendChunks(t, log, zoneA, chunks{id(0): noise(1, 10)})
		settle()
		settle()
		device.SetCapacity(device.Used() + mib)
		fillDevice(t, log, map[core.ZoneID]chunks{zoneA: {}}, 1, 1000)
		settle()
		require.True(t, log.Full())
	})
}

// blockingWriter blocks in each Write of a text until released is closed.
type blockingWriter struct {
	text     string
	released chan struct{}
}

func (w blockingWriter) Write(p []byte) (int, error) {
	if bytes.Contains(p, []byte(w.text)) {
		<-w.released
	}
	return len(p), nil
}

func TestHealthDoesNotWaitForTheLogger(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device, options := newDevice(t), small()
		output := blockingWriter{text: "found damage", released: make(chan struct{})}
		options.Logger = slog.New(slog.NewTextHandler(output, nil))
		log := open(t, device, options, zoneA)
		fillZone(t, log, zoneA, chunks{}, 0, 10, 1)
		device.Intercept(func(call memory.Call) error {
			if call.Op == memory.Read && strings.HasSuffix(call.Log, ".sec") {
				return assert.AnError
			}
			return nil
		})
		var reader sync.WaitGroup
		reader.Go(func() { _, _ = recoverZone(t, log, zoneA) })
		synctest.Wait()
		assert.ErrorIs(t, log.Health(), assert.AnError)
		close(output.released)
		reader.Wait()
	})
}

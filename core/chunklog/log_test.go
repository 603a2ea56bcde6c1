package chunklog_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

func TestChunksOfEverySizeComeBackInEveryMode(t *testing.T) {
	want := chunks{}
	lengths := []int{0, 1, 255, 256, 4000, 65535, 65536, 3*mib + 1}
	for length := 32*kib - 110; length < 32*kib-100; length++ { // Around the first chained one.
		lengths = append(lengths, length)
	}
	for i, length := range lengths {
		want[id(i)] = noise(uint64(i), length)
		want[core.NewChunkID(0xffff, core.MaxLocalID-core.LocalID(i))] = noise(uint64(i), length)
	}
	for name, mode := range modes {
		t.Run(name, func(t *testing.T) {
			device, options := newDevice(t), small()
			options.Mode = mode
			log := open(t, device, options, zoneA)
			write(t, log, zoneA, want)
			requireChunks(t, open(t, device.Crash(1), options), zoneA, want)
			requireChunks(t, log, zoneA, want)
			require.NoError(t, log.Close())
			requireChunks(t, open(t, device, options), zoneA, want)
		})
	}
}

func TestOnlyTheLatestOfPutsAndDeletesCounts(t *testing.T) {
	device := newDevice(t)
	log := open(t, device, small(), zoneA)
	write(t, log, zoneA, chunks{id(1): noise(1, 9), id(2): noise(2, 99*kib), id(3): noise(3, 9)})
	requireChunks(t, log, zoneA, chunks{id(1): noise(1, 9), id(2): noise(2, 99*kib), id(3): noise(3, 9)}) // Ends the epoch.
	write(t, log, zoneA, chunks{id(1): nil, id(2): nil, id(3): nil, id(4): nil})
	write(t, log, zoneA, chunks{id(1): noise(4, 9)})
	for range 70_000 { // More than a two-byte version.
		appendChunks(t, log, zoneA, chunks{id(5): {}})
	}
	write(t, log, zoneA, chunks{id(5): noise(5, 1)})

	want := chunks{id(1): noise(4, 9), id(5): noise(5, 1)}
	requireChunks(t, open(t, device.Crash(1), small()), zoneA, want)
	requireChunks(t, log, zoneA, want)
}

func TestFlagsAndLabelsAreKept(t *testing.T) {
	device := newDevice(t)
	log := open(t, device, small())
	require.NoError(t, log.CreateZone(zoneA, []byte("label")))
	var batch chunklog.Batch
	batch.PutChunk(chunklog.Chunk{ID: id(1), Flags: 0x81, Value: noise(1, 100*kib)})
	batch.PutChunk(chunklog.Chunk{ID: id(2), Flags: 2})
	batch.Put(id(3), nil)
	_, err := log.Append(t.Context(), zoneA, &batch)
	require.NoError(t, err)
	require.NoError(t, log.Close())

	flags := map[core.ChunkID]uint8{}
	require.NoError(t, open(t, device, small()).RecoverAll(t.Context(), func(zone chunklog.Zone) func(chunklog.Chunk) error {
		require.Equal(t, "label", string(zone.Label))
		return func(c chunklog.Chunk) error { flags[c.ID] = c.Flags; return nil }
	}))
	require.Equal(t, map[core.ChunkID]uint8{id(1): 0x81, id(2): 2, id(3): 0}, flags)
}

func TestManyGoroutinesWriteAndRecoverAtOnce(t *testing.T) {
	device := newDevice(t)
	log := open(t, device, small(), zoneA, zoneB)
	zones, written := []core.ZoneID{zoneA, zoneB}, make([]chunks, 8)
	var writers sync.WaitGroup
	for w := range written {
		written[w] = chunks{}
		writers.Go(func() {
			for i := range 200 {
				var batch chunklog.Batch
				chunk, value := id(w*100+i%50), noise(uint64(w*1000+i), []int{70 * kib, 10, 500, 0, 64, 9, 3000}[i%7])
				batch.Put(chunk, value)
				written[w][chunk] = value
				position, err := log.Append(t.Context(), zones[w%2], &batch)
				if assert.NoError(t, err) && i%10 == 9 {
					assert.NoError(t, log.Wait(t.Context(), position))
				}
				if i%64 == w {
					_, err := recoverZone(t, log, zones[w%2])
					assert.NoError(t, err)
				}
			}
		})
	}
	writers.Wait()

	after := open(t, device.Crash(1), small())
	for i, zone := range zones {
		want := chunks{}
		for w := i; w < len(written); w += 2 {
			maps.Copy(want, written[w])
		}
		requireChunks(t, after, zone, want)
	}
}

func TestDroppedZoneFreesItsSpaceAndComesBackEmpty(t *testing.T) {
	device := newDevice(t)
	log := open(t, device, small(), zoneB)
	empty := device.Used()
	require.NoError(t, log.CreateZone(zoneA, nil))
	write(t, log, zoneA, chunks{id(1): noise(1, mib)})
	require.NoError(t, log.DropZone(zoneA))
	require.InDelta(t, empty, device.Used(), 16*kib)

	require.NoError(t, log.CreateZone(zoneA, nil))
	write(t, log, zoneA, chunks{id(2): noise(2, 5)}) // Stays in the primary log.
	require.NoError(t, log.DropZone(zoneA))
	require.NoError(t, log.CreateZone(zoneA, nil))
	requireChunks(t, open(t, device.Crash(1), small()), zoneA, chunks{})
}

func TestMisuseIsRefusedAndHarmsNothing(t *testing.T) {
	log := open(t, newDevice(t), small(), zoneA)
	var batch chunklog.Batch
	batch.Put(id(1), noise(1, 1))

	require.ErrorIs(t, log.CreateZone(zoneA, nil), core.ErrExists)
	require.ErrorIs(t, log.CreateZone(zoneB, make([]byte, chunklog.MaxLabelSize+1)), core.ErrTooLarge)
	require.ErrorIs(t, log.DropZone(zoneB), core.ErrNotFound)
	_, err := recoverZone(t, log, zoneB)
	require.ErrorIs(t, err, core.ErrNotFound)
	_, err = log.Append(t.Context(), zoneB, &batch)
	require.ErrorIs(t, err, core.ErrNotFound)
	require.ErrorContains(t, log.Wait(t.Context(), 1<<40), "not given by this log")

	var huge chunklog.Batch
	huge.Put(id(2), noise(2, 2))
	huge.Put(id(3), make([]byte, core.MaxChunkSize+1))
	_, err = log.Append(t.Context(), zoneA, &huge)
	require.ErrorIs(t, err, core.ErrTooLarge)
	require.Error(t, huge.SetBytes(batch.Bytes()[:batch.Size()-1]))
	requireChunks(t, log, zoneA, chunks{})

	require.NoError(t, log.Close())
	require.NoError(t, log.Close())
	_, err = log.Append(t.Context(), zoneA, &batch)
	require.ErrorIs(t, err, core.ErrClosed)
	_, err = recoverZone(t, log, zoneA)
	require.ErrorIs(t, err, core.ErrClosed)
	require.ErrorIs(t, log.CreateZone(zoneB, nil), core.ErrClosed)
	require.ErrorIs(t, log.DropZone(zoneA), core.ErrClosed)
}

func TestRecoveryEndsWithItsVisitorsErrorOrItsContext(t *testing.T) {
	log := open(t, newDevice(t), small(), zoneA)
	for i := range 20 {
		write(t, log, zoneA, chunks{id(i): noise(1, 30*kib)})
	}
	enough := errors.New("enough")
	require.ErrorIs(t, log.Recover(t.Context(), zoneA, func(chunklog.Chunk) error { return enough }), enough)
	ctx, cancel := context.WithCancel(t.Context())
	require.ErrorIs(t, log.Recover(ctx, zoneA, func(chunklog.Chunk) error { cancel(); return nil }), context.Canceled)
}

func TestStartAfterACrashReadsOnlyTheTail(t *testing.T) {
	synctest.Test(t, readsOnlyTheTail)
}

func readsOnlyTheTail(t *testing.T) {
	device, options := newDevice(t), small()
	options.ZoneSize = 16 * mib
	log := open(t, device, options, zoneA)
	for i := range 17 * 32 {
		write(t, log, zoneA, chunks{id(i): noise(1, 31*kib)})
	}
	synctest.Wait() // For the last full epoch's checkpoint.
	crashed := device.Crash(1)
	var mu sync.Mutex
	var read int64
	crashed.Intercept(func(call memory.Call) error {
		mu.Lock()
		defer mu.Unlock()
		if call.Op == memory.Read {
			read += call.Length
		}
		return nil
	})
	open(t, crashed, options)
	require.Less(t, read, options.ZoneSize/4)
}

func TestAnotherSegmentOrBlockSizeIsRefusedWithTheReason(t *testing.T) {
	device := newDevice(t)
	require.NoError(t, open(t, device, small(), zoneA).Close())
	options := small()
	options.SegmentSize *= 2
	_, err := chunklog.Open(t.Context(), device, options)
	require.ErrorContains(t, err, "SegmentSize must be 64KiB")
	_, err = chunklog.Open(t.Context(), coarse{device}, small())
	require.ErrorContains(t, err, "blocks of 4096 bytes")
	require.Len(t, open(t, device, small()).Zones(), 1)
}

type coarse struct{ core.Device }

func (coarse) BlockSize() int { return 16 * kib }

func TestImpossibleOptionsAreNamed(t *testing.T) {
	for field, options := range map[string][]chunklog.Options{
		"ZoneSize":        {{ZoneSize: mib - 1}, {ZoneSize: -1}},
		"SegmentSize":     {{SegmentSize: 4 * kib}, {SegmentSize: 100 * kib}, {ZoneSize: mib}},
		"WriteBufferSize": {{WriteBufferSize: 1}},
		"FlushInterval":   {{FlushInterval: -1}},
		"Mode":            {{Mode: 3}},
	} {
		for _, o := range options {
			_, err := chunklog.Open(t.Context(), newDevice(t), o)
			var impossible *chunklog.OptionError
			require.ErrorAs(t, err, &impossible, fmt.Sprintf("%+v", o))
			require.Equal(t, field, impossible.Field)
		}
	}
}

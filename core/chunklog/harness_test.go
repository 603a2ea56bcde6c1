package chunklog_test

import (
	"bytes"
	"context"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	kib = 1 << 10
	mib = 1 << 20
)

var (
	zoneA = core.NewZoneID(1, 1)
	zoneB = core.NewZoneID(1, 2)

	modes = map[string]chunklog.Mode{
		"TwoLevel": chunklog.TwoLevel, "SecondaryOnly": chunklog.SecondaryOnly, "NoPrimaryLog": chunklog.NoPrimaryLog,
	}
)

// small makes segments, epochs and laps end after little data.
func small() chunklog.Options {
	return chunklog.Options{ZoneSize: mib, SegmentSize: 64 * kib, WriteBufferSize: 256 * kib, PrimaryLogSize: 256 * kib}
}

func id(local int) core.ChunkID { return core.NewChunkID(1, core.LocalID(local)) }

func newDevice(t testing.TB) *memory.Device {
	t.Helper()
	device, err := memory.New(memory.Options{})
	require.NoError(t, err)
	return device
}

// open opens a log that is closed with the test, and creates zones in it.
func open(t testing.TB, device core.Device, options chunklog.Options, zones ...core.ZoneID) *chunklog.Log {
	t.Helper()
	log, err := chunklog.Open(t.Context(), device, options)
	require.NoError(t, err)
	t.Cleanup(func() { _ = log.Close() })
	for _, zone := range zones {
		require.NoError(t, log.CreateZone(zone, nil))
	}
	return log
}

// noise returns bytes that depend on the seed alone.
func noise(seed uint64, length int) []byte {
	random, value := rand.NewPCG(seed, 1), make([]byte, length)
	var word uint64
	for i := range value {
		if i%8 == 0 {
			word = random.Uint64()
		}
		value[i], word = byte(word), word>>8
	}
	return value
}

// chunks is the content of a zone. As a change, a nil value is a delete.
type chunks map[core.ChunkID][]byte

func appendChunks(t testing.TB, log *chunklog.Log, zone core.ZoneID, changes chunks) chunklog.Position {
	t.Helper()
	var batch chunklog.Batch
	for id, value := range changes {
		if value == nil {
			batch.Delete(id)
		} else {
			batch.Put(id, value)
		}
	}
	position, err := log.Append(t.Context(), zone, &batch)
	require.NoError(t, err)
	return position
}

func write(t testing.TB, log *chunklog.Log, zone core.ZoneID, changes chunks) {
	t.Helper()
	require.NoError(t, log.Wait(t.Context(), appendChunks(t, log, zone, changes)))
}

func recoverZone(t testing.TB, log *chunklog.Log, zone core.ZoneID) (chunks, error) {
	found := chunks{}
	err := log.Recover(context.Background(), zone, func(c chunklog.Chunk) error {
		if found[c.ID] != nil {
			t.Errorf("chunk %v was recovered twice", c.ID)
		}
		found[c.ID] = append([]byte{}, c.Value...)
		return nil
	})
	return found, err
}

func requireChunks(t testing.TB, log *chunklog.Log, zone core.ZoneID, want chunks) {
	t.Helper()
	got, err := recoverZone(t, log, zone)
	require.NoError(t, err)
	require.Equal(t, len(want), len(got), "number of chunks")
	for id, value := range want {
		if got[id] == nil || !bytes.Equal(value, got[id]) {
			t.Fatalf("chunk %v has %d bytes that are not the %d written", id, len(got[id]), len(value))
		}
	}
}

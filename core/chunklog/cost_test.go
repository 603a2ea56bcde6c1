package chunklog_test

import (
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core/chunklog"
)

// load appends 64-byte chunks in batches of ten, and waits for the last.
func load(t testing.TB, log *chunklog.Log, count int) {
	var batch chunklog.Batch
	ctx, value := t.Context(), noise(1, 64)
	for i := 0; i < count; i += 10 {
		batch.Reset()
		for j := range 10 {
			batch.Put(id(i+j), value)
		}
		if _, err := log.Append(ctx, zoneA, &batch); err != nil {
			t.Fatal(err)
		}
	}
	require.NoError(t, log.Sync(ctx))
}

func TestSmallChunksCostFewBytesAndNoAllocations(t *testing.T) {
	const count = 500_000
	log := open(t, newDevice(t), chunklog.Options{}, zoneA)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	load(t, log, count)
	require.NoError(t, log.Recover(t.Context(), zoneA, func(chunklog.Chunk) error { return nil }))
	runtime.ReadMemStats(&after)

	require.Less(t, after.Mallocs-before.Mallocs, uint64(count/100))
	require.Less(t, log.Stats().DiskBytes, int64(count*66))
}

func BenchmarkLoad(b *testing.B) {
	log := open(b, newDevice(b), chunklog.Options{}, zoneA)
	b.ReportAllocs()
	b.SetBytes(64)
	b.ResetTimer()
	load(b, log, b.N)
}

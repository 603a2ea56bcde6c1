package bench

import (
	"bytes"
	"compress/flate"
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

const zoneSize = 1 << 20

func openLocal(t *testing.T) *Local {
	t.Helper()
	device, err := memory.New(memory.Options{})
	require.NoError(t, err)
	local, err := OpenLocal(t.Context(), device, chunklog.Options{ZoneSize: zoneSize, SegmentSize: 64 << 10})
	require.NoError(t, err)
	t.Cleanup(func() {
		require.NoError(t, local.Close())
		require.Zero(t, device.Used())
	})
	return local
}

func TestRunVerifiesChunksOfAnySize(t *testing.T) {
	for _, spec := range []Spec{{Chunks: 40_001, Size: 64, Batch: 10}, {Chunks: 9, Batch: 100}, {Chunks: 3, Size: zoneSize + 3, Batch: 2}} {
		result, err := Run(t.Context(), openLocal(t), spec, zoneSize, new(Progress))
		require.NoError(t, err)
		require.True(t, result.Verified)
		require.Greater(t, result.Load.DiskBytes, spec.Chunks*int64(spec.Size))
	}
}

// tampering changes each batch on its way to the log.
type tampering struct {
	*Local
	change func(*chunklog.Batch)
}

func (t tampering) Append(ctx context.Context, zone core.ZoneID, b *chunklog.Batch) error {
	t.change(b)
	return t.Local.Append(ctx, zone, b)
}

func TestRunNoticesAWrongMissingOrExtraChunk(t *testing.T) {
	for _, change := range []func(*chunklog.Batch){
		func(b *chunklog.Batch) { b.Put(chunkID(3), make([]byte, 64)) },
		func(b *chunklog.Batch) { b.Delete(chunkID(3)) },
		func(b *chunklog.Batch) { b.Put(chunkID(1000), nil) },
	} {
		result, err := Run(t.Context(), tampering{openLocal(t), change}, Spec{Chunks: 100, Size: 64, Batch: 10}, zoneSize, new(Progress))
		require.ErrorIs(t, err, ErrMismatch)
		require.False(t, result.Verified)
	}
}

func TestRunWritesAndVerifiesTheUpdatesOfEachWorkload(t *testing.T) {
	for _, workload := range workloads {
		spec := Spec{Chunks: 20_001, Size: 64, Batch: 10, Updates: 5_003, Workload: workload}
		target := &recording{Local: openLocal(t)}
		result, err := Run(t.Context(), target, spec, zoneSize, new(Progress))
		require.NoError(t, err, workload)
		require.True(t, result.Verified)
		require.Equal(t, spec.Chunks+spec.Updates, target.closed.Chunks)
		require.Equal(t, target.closed.DiskBytes, result.Load.DiskBytes+result.Update.DiskBytes)
		require.Greater(t, result.Load.DiskBytes, spec.Chunks*64)
		require.Greater(t, result.Update.DiskBytes, spec.Updates*64)
		require.Greater(t, result.Update.P95Utilization, 0.4, "the first zone is full")
		require.GreaterOrEqual(t, result.Update.PeakUtilization, result.Update.P95Utilization)
	}
}

// recording keeps the statistics of the log that Finish closes.
type recording struct {
	*Local
	closed chunklog.Stats
}

func (r *recording) Finish(ctx context.Context, spec Spec, progress *Progress) (Outcome, error) {
	log := r.Log
	defer func() { r.closed = log.Stats() }()
	return r.Local.Finish(ctx, spec, progress)
}

func TestRunNoticesAStaleRevision(t *testing.T) {
	// The load is one batch. Losing the second of two updates leaves a chunk at the first.
	spec := Spec{Chunks: 10, Size: 64, Batch: 10, Updates: 20, Workload: Sequential}
	batches := 0
	loseLast := func(b *chunklog.Batch) {
		if batches++; batches == 3 {
			stale := make([]byte, spec.Size)
			fill(stale, 7, 1)
			b.Put(chunkID(7), stale)
		}
	}
	_, err := Run(t.Context(), tampering{openLocal(t), loseLast}, spec, zoneSize, new(Progress))
	require.ErrorIs(t, err, ErrMismatch)
	require.ErrorContains(t, err, chunkID(7).String())
}

func TestDeviceWithLogsIsLeftAlone(t *testing.T) {
	_, err := OpenLocal(t.Context(), openLocal(t).device, chunklog.Options{})
	require.ErrorContains(t, err, "needs an empty one")
}

func TestPayloadsDoNotCompress(t *testing.T) {
	const chunks, size = 2000, 61
	var packed bytes.Buffer
	w, err := flate.NewWriter(&packed, flate.BestCompression)
	require.NoError(t, err)
	value := make([]byte, size)
	for i := range int64(chunks) {
		fill(value, i/2, uint32(i%2))
		_, err := w.Write(value)
		require.NoError(t, err)
	}
	require.NoError(t, w.Close())
	require.GreaterOrEqual(t, packed.Len(), chunks*size)
}

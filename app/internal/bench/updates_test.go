package bench

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func spans(l layout) []span {
	var all []span
	for _, batch := range drawUpdates(l).batches {
		all = append(all, batch)
	}
	return all
}

func TestSequentialGoesRoundAllChunksInOrder(t *testing.T) {
	l := layout{Spec: Spec{Chunks: 25, Batch: 10, Updates: 37, Workload: Sequential}, perZone: 15}
	require.Equal(t, []span{{0, 0, 10}, {0, 10, 15}, {1, 15, 25}, {0, 0, 10}, {0, 10, 12}}, spans(l))
}

func TestBatchTakesThePrecedingChunksAtAZonesEnd(t *testing.T) {
	l := layout{Spec: Spec{Chunks: 204, Batch: 10}, perZone: 100}
	for pick, want := range map[int64]span{
		0: {0, 0, 10}, 90: {0, 90, 100}, 91: {0, 82, 92}, 99: {0, 90, 100}, 100: {1, 100, 110}, 202: {2, 200, 204},
	} {
		require.Equal(t, want, l.batchFrom(l.startAround(pick)), "pick %d", pick)
	}
}

func TestExactlyTheUpdatesAskedForAreWrittenWithinZones(t *testing.T) {
	for _, workload := range workloads {
		for _, shape := range []struct{ chunks, perZone int64 }{{1, 1}, {9, 100}, {50, 1}, {50, 13}, {1003, 100}} {
			l := layout{Spec: Spec{Chunks: shape.chunks, Batch: 10, Updates: 2001, Workload: workload}, perZone: shape.perZone}
			var written int64
			for _, batch := range spans(l) {
				first, end := l.bounds(batch.zone)
				require.True(t, first <= batch.first && batch.first < batch.end && batch.end <= end, "%+v in %+v", batch, l)
				written += batch.end - batch.first
			}
			require.Equal(t, l.Updates, written, "%+v", l)
		}
	}
}

func TestSeedFixesThePicks(t *testing.T) {
	for _, workload := range []Workload{Random, Zipf, HotNCold} {
		l := layout{Spec: Spec{Chunks: MaxChunks, Batch: 10, Updates: 1000, Workload: workload}, perZone: 1 << 22}
		first := spans(l)
		require.Equal(t, first, spans(l))
		l.Seed++
		require.NotEqual(t, first, spans(l))
	}
}

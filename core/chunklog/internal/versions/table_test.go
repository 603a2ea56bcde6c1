package versions

import (
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

func TestTableAndItsRunsAgreeWithAMap(t *testing.T) {
	var table Table
	rapid.Check(t, func(t *rapid.T) {
		table.Clear()
		want := map[core.ChunkID]format.Version{}
		for range rapid.IntRange(0, 200).Draw(t, "runs") {
			run := format.Run{
				First:   core.ChunkID(rapid.Uint64().Draw(t, "first")),
				Count:   rapid.Uint32Range(1, 40).Draw(t, "count"),
				Version: format.NewVersion(1, rapid.Uint32Range(1, 2).Draw(t, "number"), rapid.Bool().Draw(t, "deleted")),
			}
			require.Equal(t, want[run.First], table.Get(run.First))
			table.SetRun(run)
			for i := range core.ChunkID(run.Count) {
				want[run.First+i] = run.Version
			}
		}
		got, live := map[core.ChunkID]format.Version{}, 0
		var last core.ChunkID
		for run := range table.Runs {
			require.GreaterOrEqual(t, run.First, last)
			for i := range core.ChunkID(run.Count) {
				last = run.First + i
				if got[last] = run.Version; !run.Version.Deleted() {
					live++
				}
			}
		}
		require.Equal(t, want, got)
		require.Equal(t, live, table.Live())
	})
}

func TestSequentialLoadTakesAFewRuns(t *testing.T) {
	var table Table
	for id := range core.ChunkID(1_000_000) {
		*table.Cell(id) = format.NewVersion(3, 1, false)
	}
	require.Less(t, len(Encode(3, format.Checkpoint{}, &table)), 128)
}

func TestLargeTableOutsideTheHeapKeepsSparseAndDenseIDs(t *testing.T) {
	var table Table
	table.AllowMapping()
	for range 2 {
		const count = 500_000
		dense, sparse := format.NewVersion(1, 1, false), format.NewVersion(1, 2, false)
		table.SetRun(format.Run{First: 5, Count: count, Version: dense})
		for i := range core.ChunkID(1000) {
			*table.Cell((i + 1) << 40) = sparse
		}
		require.NotEmpty(t, table.groups.arenas)
		require.Equal(t, count+1000, table.Live())
		require.Equal(t, []format.Version{0, dense, dense, 0, sparse}, []format.Version{table.Get(4), table.Get(5), table.Get(count + 4), table.Get(count + 5), table.Get(77 << 40)})
		table.Free()
		require.Zero(t, table.Bytes())
	}
}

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

package directory

import (
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/ramkeep/ramkeep/core"
)

func TestTreeGivesEachIDToItsDeepestZoneInAnyOrder(t *testing.T) {
	const ids = 40
	rapid.Check(t, func(t *rapid.T) {
		base := rapid.SampledFrom([]core.ChunkID{0, 1<<64 - ids}).Draw(t, "base")
		var tree Tree
		var want [ids]core.ZoneID // A zone's ID is its depth.
		for _, depth := range rapid.SliceOfNDistinct(rapid.IntRange(1, 9), 0, 6, rapid.ID).Draw(t, "depths") {
			first := rapid.IntRange(0, ids-1).Draw(t, "first")
			last := rapid.IntRange(first, ids-1).Draw(t, "last")
			tree.Add(core.ZoneID(depth), core.Range{First: base + core.ChunkID(first), Last: base + core.ChunkID(last)}, uint32(depth))
			for i := first; i <= last; i++ {
				want[i] = max(want[i], core.ZoneID(depth))
			}
		}
		for i, zone := range want {
			rest := core.Range{First: base + core.ChunkID(i), Last: base + ids - 1}
			piece, covered := tree.Find(rest.First)
			require.Equal(t, zone != 0, covered)
			require.True(t, !covered || piece.Zone == zone)

			free := i
			for free < ids && want[free] != 0 {
				free++
			}
			id, ok := tree.FirstGap(rest)
			require.Equal(t, free < ids, ok)
			if ok {
				require.Equal(t, base+core.ChunkID(free), id)
				gap := tree.Gap(rest, id)
				require.Equal(t, id, gap.First)
				require.True(t, gap.Last == rest.Last || want[gap.Last-base+1] != 0)
				for range tree.Within(gap) {
					t.Fatalf("%v is no gap", gap)
				}
			}
		}
	})
}

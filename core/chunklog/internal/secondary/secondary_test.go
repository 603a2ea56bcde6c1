package secondary

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

func TestWriterChoosesSegmentsAsThePaperDoes(t *testing.T) {
	const plenty = math.MaxInt64
	for name, c := range map[string]struct {
		used                         []int64 // Of open segments of 100 bytes.
		need, want, budget, reserved int64
		slot                         int
		room                         int64
	}{
		"a large write starts a segment":        {[]int64{10}, 1, 75, plenty, plenty, 1, 100},
		"a small one takes the fullest it fits": {[]int64{10, 60, 90}, 1, 30, plenty, plenty, 1, 40},
		"else it starts a segment":              {[]int64{80}, 1, 30, plenty, plenty, 1, 100},
		"with too many open it is split":        {[]int64{80, 75, 90}, 1, 30, plenty, plenty, 1, 25},
		"at the budget it is split":             {[]int64{80}, 1, 30, 100, plenty, 0, 20},
		"at the end of the space it is split":   {[]int64{80}, 1, 30, plenty, 110, 0, 20},
		"what cannot be split goes past both":   {[]int64{80}, 30, 30, 100, 110, 1, 100},
	} {
		table := table{segmentSize: 100}
		for slot, used := range c.used {
			table.add(format.Segment{Slot: slot, Number: uint64(slot + 1), Used: used, Open: true})
		}
		slot, room := table.choose(c.need, c.want, c.budget, c.reserved)
		require.Equal(t, c.slot, slot, name)
		require.Equal(t, c.room, room, name)
	}
}

func TestIncrementalAgeEqualsTheRecomputedMeanOverBytes(t *testing.T) {
	const now = 1_800_000_000e9
	rapid.Check(t, func(t *rapid.T) {
		var ages format.Ages
		var bytes int64
		var weighted float64
		for range rapid.IntRange(1, 300).Draw(t, "frames") {
			size, age := rapid.Int64Range(1, 1<<20).Draw(t, "bytes"), rapid.Int64Range(0, 1e15).Draw(t, "age")
			addAge(&ages, format.Band{Bytes: size, Written: now - age})
			bytes, weighted = bytes+size, weighted+float64(size)*float64(age)
		}
		sum := total(&ages)
		require.Equal(t, bytes, sum.Bytes)
		require.InDelta(t, weighted/float64(bytes), float64(now-sum.Written), 1000, "nanoseconds")
		for i, band := range ages.Bands()[1:] {
			require.LessOrEqual(t, ages[i].Written, band.Written)
		}
	})
}

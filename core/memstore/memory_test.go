package memstore

import (
	"math/rand/v2"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/internal/offheap"
)

func newRandom() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

// needed returns the RAM that a Store would take with no garbage and no slack.
func needed(s *Store) int64 { return s.Bytes() + s.Stats().Table }

func TestOverheadOfSmallChunksIsAtMostNineBytes(t *testing.T) {
	s := newTestStore(t)
	fill(t, s, firstID, 1_000_000, 64)
	for range 40 { // Through a whole huge page, so that the worst moment is among them.
		require.LessOrEqual(t, s.Stats().RAM-s.Bytes(), 9*int64(s.Len()))
		fill(t, s, firstID+core.ChunkID(s.Len()), 1000, 64)
	}
}

func TestEverySizeIsPackedTightly(t *testing.T) {
	for _, length := range []int{33, 253, 254, 1000, 4097, 100_000, LargeValue - 1, LargeValue + 1} {
		s := newTestStore(t)
		count := 4 << 20 / length
		fill(t, s, firstID, count, length)
		require.LessOrEqual(t, s.Stats().RAM-s.Bytes(), 11*int64(count)+s.Bytes()/100+4*int64(os.Getpagesize()), "length %d", length)
		s.Close()
	}
}

func TestTinyStoreTakesOnePage(t *testing.T) {
	mappings := 0
	s := newStore(func(size int) ([]byte, error) {
		mappings++
		return offheap.Alloc(size)
	})
	defer s.Close()
	require.Zero(t, mappings)
	fill(t, s, core.NewChunkID(9, 1<<40), 20, 64)
	require.Equal(t, 1, mappings)
	require.Less(t, s.Stats().RAM, int64(os.Getpagesize()+256))
}

func TestScatteredHolesAreReusedByOtherSizes(t *testing.T) {
	const count = 100_000
	for _, length := range []int{200, 4096} {
		s := newTestStore(t)
		fill(t, s, firstID, count, 64)
		before := s.Stats().RAM
		for _, i := range newRandom().Perm(count)[:count*9/10] {
			s.Delete(firstID + core.ChunkID(i))
		}
		require.Less(t, s.Stats().RAM, before*3/10)

		fill(t, s, firstID+count, count*9/10*64/length, length)
		require.Less(t, s.Stats().RAM, before*11/10)
		requireIntact(t, s)
	}
}

func TestChurnKeepsGarbageAndPausesBounded(t *testing.T) {
	const count, longest = 20_000, 1000
	s, random := newTestStore(t), newRandom()
	fill(t, s, firstID, count, longest/2)
	var peak, mostMoved int64
	for range 5 * count {
		open, top := s.heap.open, s.heap.open.top
		fill(t, s, firstID+core.ChunkID(random.IntN(count)), 1, random.IntN(longest))
		if s.heap.open == open {
			mostMoved = max(mostMoved, int64(open.top-top))
		}
		peak = max(peak, s.Stats().RAM)
	}
	require.Less(t, peak, needed(s)*14/10)
	require.Less(t, mostMoved, int64(3*stepWork))
	requireIntact(t, s)
}

func TestEmptiedStoreGivesItsMemoryBack(t *testing.T) {
	for name, order := range map[string]func(n int) []int{
		"random": newRandom().Perm,
		"oldest first": func(n int) (order []int) {
			for i := range n {
				order = append(order, i)
			}
			return order
		},
	} {
		s := newTestStore(t)
		for s.heap.open == nil || !s.heap.open.huge() { // Ends with a huge page barely begun.
			fill(t, s, firstID+core.ChunkID(s.Len()), 1, 4000)
		}
		for _, i := range order(s.Len()) {
			s.Delete(firstID + core.ChunkID(i))
		}
		require.LessOrEqual(t, s.Stats().RAM, int64(minGarbage), name)
		require.Zero(t, s.Stats().Table, name)
	}
}

func TestCompactionWaitsForMemory(t *testing.T) {
	const count = 2000
	s := newTestStore(t)
	fill(t, s, firstID, count, 400)
	s.heap.allocPages = func(int) ([]byte, error) { return nil, errNoMemory }
	for i := range core.ChunkID(count / 2) {
		require.True(t, s.Delete(firstID+2*i))
	}
	requireIntact(t, s)
	require.Greater(t, s.Stats().Garbage, s.Bytes())

	s.heap.allocPages = offheap.Alloc
	for i := range core.ChunkID(count / 4) {
		require.True(t, s.Delete(firstID+2*i+1))
	}
	requireIntact(t, s)
	require.Less(t, s.Stats().RAM, needed(s)*3/2)
}

package memstore

import (
	"bytes"
	"math"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/internal/offheap"
)

var firstID = core.NewChunkID(1, 1)

func newTestStore(t testing.TB) *Store {
	s := New()
	t.Cleanup(s.Close)
	return s
}

func valueOf(id core.ChunkID, length int) []byte { return noise[uint16(id):][:length] }

// fill puts count chunks of one length, with ascending IDs.
func fill(t testing.TB, s *Store, first core.ChunkID, count, length int) {
	for id := first; id != first+core.ChunkID(count); id++ {
		if err := s.Put(id, valueOf(id, length)); err != nil {
			t.Fatal(err)
		}
	}
}

// requireIntact checks that each chunk has a value that fill could have put.
func requireIntact(t *testing.T, s *Store) {
	t.Helper()
	for id, ok := s.Next(0); ok; id, ok = s.Next(id + 1) {
		if value, _ := s.Get(id); !bytes.Equal(value, valueOf(id, len(value))) {
			t.Fatalf("chunk %v has changed", id)
		}
	}
	requireBooksBalance(t, s)
}

func TestOversizedValueIsRefused(t *testing.T) {
	s := newTestStore(t)
	fill(t, s, firstID, 1, 10)
	oversized, err := offheap.Alloc(core.MaxChunkSize + 1) // Never touched, so it takes no RAM.
	require.NoError(t, err)
	defer offheap.Free(oversized)

	require.ErrorIs(t, s.Put(firstID, oversized), core.ErrTooLarge)
	require.ErrorIs(t, s.Put(firstID+1, oversized), core.ErrTooLarge)
	require.Equal(t, 1, s.Len())
	require.EqualValues(t, 10, s.Bytes())

	// The longest value gets as far as asking for memory.
	starved := newStore(func(int) ([]byte, error) { return nil, errNoMemory })
	require.ErrorIs(t, starved.Put(firstID, oversized[:core.MaxChunkSize]), errNoMemory)
}

func TestPutIsInPlaceWhenItFits(t *testing.T) {
	for _, c := range []struct{ from, to int }{{64, 64}, {64, 1}, {4096, 300}, {1 << 20, 1<<20 - 9000}, {1<<20 + 1, 1<<20 + 2}} {
		s := newTestStore(t)
		fill(t, s, firstID, 1, c.from)
		before, _ := s.Get(firstID)
		require.NoError(t, s.Put(firstID, noise[99:][:c.to]))
		after, _ := s.Get(firstID)
		require.Equal(t, noise[99:][:c.to], after)
		require.Same(t, &before[0], &after[0], "%+v", c)
	}
}

func TestFailedPutGivesBackWhatItTook(t *testing.T) {
	s := newTestStore(t)
	s.heap.allocPages = func(int) ([]byte, error) { return nil, errNoMemory }
	err := s.Put(firstID, noise[:LargeValue]) // The value finds memory, but not its leaf.
	require.ErrorIs(t, err, errNoMemory)
	require.ErrorContains(t, err, firstID.String())
	require.Zero(t, s.Len())
	require.Zero(t, s.Stats())
}

func TestHeapStopsAtTheEndOfItsAddresses(t *testing.T) {
	h := heap{allocPages: offheap.Alloc, extents: make([]*extent, maxExtents)}
	for i := range maxExtents - 1 {
		h.extents[i] = &extent{}
	}
	at, _, err := h.alloc(minExtentSize)
	require.NoError(t, err)
	defer offheap.Free(h.open.mem)
	_, _, err = h.alloc(1)
	require.ErrorIs(t, err, errHeapFull)

	const spare = 3 << (addressBits + codeBits)
	leaf := page{entries: new([leafSize]byte)}
	leaf.setEntry(0, (newEntry(0, 9) | spare).movedTo(at))
	require.Equal(t, newEntry(uint64(at), 9)|spare, leaf.entry(0))
	require.Equal(t, at, leaf.entry(0).address())
}

func TestNextFreePassesFullPagesOfEveryLevel(t *testing.T) {
	const count = 2*fanout*fanout + 5
	s, first := newTestStore(t), core.NewChunkID(3, 0)
	requireFree := func(want core.ChunkID) {
		t.Helper()
		got, ok := s.NextFree(first)
		require.True(t, ok)
		require.Equal(t, want, got)
	}
	fill(t, s, first, fanout*fanout, 0)
	requireFree(first + fanout*fanout)
	fill(t, s, first, count, 0)
	requireFree(first + count)
	for _, hole := range []core.ChunkID{count - 1, fanout*fanout + 77, fanout, 0} {
		s.Delete(first + hole)
		requireFree(first + hole)
	}
	requireBooksBalance(t, s)
}

func TestNextFreeStaysWithItsCreator(t *testing.T) {
	for _, creator := range []core.NodeID{0, math.MaxUint16} {
		s, from := newTestStore(t), core.NewChunkID(creator, core.MaxLocalID-999)
		fill(t, s, from, 1000, 1)
		_, ok := s.NextFree(from)
		require.False(t, ok)
	}
}

func TestReadersShareAStore(t *testing.T) {
	const count = 2000
	s := newTestStore(t)
	fill(t, s, firstID, count, 64)
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			for id, ok := s.Next(0); ok; id, ok = s.Next(id + 1) {
				value, _ := s.Get(id)
				free, _ := s.NextFree(id)
				assert.Equal(t, valueOf(id, 64), value)
				assert.Equal(t, firstID+count, free)
			}
			assert.Greater(t, s.Stats().RAM, s.Bytes())
		})
	}
	wg.Wait()
}

func TestGoAllocatesPerPageNotPerChunk(t *testing.T) {
	const count = 100 * fanout
	s := newTestStore(t)
	allocs := testing.AllocsPerRun(1, func() {
		fill(t, s, firstID, count, 64)
		fill(t, s, firstID, count, 70)
		for id := firstID; id < firstID+count; id++ {
			s.Get(id)
			s.Delete(id)
		}
	})
	require.Less(t, allocs, float64(count/100))
}

func TestCloseLeavesAnEmptyStore(t *testing.T) {
	s := New()
	fill(t, s, firstID, 3, LargeValue)
	fill(t, s, firstID+1, 1000, 64)
	s.Close()
	s.Close()
	_, ok := s.Get(firstID)
	require.False(t, ok)
	require.Zero(t, s.Len())
	require.Zero(t, s.Bytes())
	require.Zero(t, s.Stats())
}

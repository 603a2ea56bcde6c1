package memstore

import (
	"bytes"
	"errors"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/internal/offheap"
)

// noise is what test values are cut from. Two cuts at different places differ.
var noise = func() []byte {
	buf := make([]byte, 2<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(buf) // It never fails.
	return buf
}()

var errNoMemory = errors.New("no memory")

// machine drives a Store and a map side by side.
type machine struct {
	store    *Store
	model    map[core.ChunkID][]byte
	noMemory bool
	// retained has the Blocks that the test holds, with the values that they must keep.
	retained map[*Block][]byte
}

func TestStoreBehavesLikeAMap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := &machine{model: map[core.ChunkID][]byte{}, retained: map[*Block][]byte{}}
		m.store = newStore(func(size int) ([]byte, error) {
			if m.noMemory {
				return nil, errNoMemory
			}
			return offheap.Alloc(size)
		})
		defer m.store.Close()
		defer m.ReleaseBlocks(t)
		t.Repeat(rapid.StateMachineActions(m))
	})
}

// drawID favours the edges of pages, of creators and of the ID space.
func drawID(t *rapid.T) core.ChunkID {
	near := rapid.SampledFrom([]core.ChunkID{0, 1 << 8, 1 << 16, 1 << 40, 1 << 48, 0x0007_1234_5678_9abc}).Draw(t, "near")
	return near + core.ChunkID(rapid.IntRange(-fanout-2, fanout+2).Draw(t, "distance"))
}

func (m *machine) drawUsedID(t *rapid.T) core.ChunkID {
	if len(m.model) == 0 {
		t.Skip("no chunks")
	}
	return rapid.SampledFrom(slices.Sorted(maps.Keys(m.model))).Draw(t, "id")
}

// drawValue favours the lengths at which the way to store a value changes.
func drawValue(t *rapid.T) []byte {
	length := rapid.OneOf(
		rapid.IntRange(0, 64),
		rapid.IntRange(codePrefixed-5, codePrefixed+5),
		rapid.IntRange(0, LargeValue),
		rapid.IntRange(LargeValue-5, LargeValue+5),
		rapid.IntRange(LargeValue, 2*LargeValue),
	).Draw(t, "length")
	return noise[rapid.IntRange(0, 1<<16).Draw(t, "cut"):][:length]
}

func (m *machine) put(t *rapid.T, id core.ChunkID, value, want []byte) {
	if err := m.store.Put(id, value); err != nil {
		require.ErrorIs(t, err, errNoMemory)
		return
	}
	m.model[id] = want
}

func (m *machine) delete(t *rapid.T, id core.ChunkID) {
	if _, want := m.model[id]; m.store.Delete(id) != want {
		t.Fatalf("Delete(%v) did not return %v", id, want)
	}
	delete(m.model, id)
}

func (m *machine) Put(t *rapid.T) {
	value := drawValue(t)
	m.put(t, drawID(t), value, value)
}

func (m *machine) Replace(t *rapid.T) {
	id, value := m.drawUsedID(t), drawValue(t)
	m.put(t, id, value, value)
}

func (m *machine) PutRun(t *rapid.T) {
	first, length := drawID(t), rapid.IntRange(0, 400).Draw(t, "length")
	for i := range rapid.SampledFrom([]int{3, 40, fanout + 50}).Draw(t, "count") {
		m.put(t, first+core.ChunkID(i), noise[i:][:length], noise[i:][:length])
	}
}

func (m *machine) PutPartOfAView(t *rapid.T) {
	source := m.drawUsedID(t)
	target := rapid.SampledFrom([]core.ChunkID{source, source + 1}).Draw(t, "target")
	view, _ := m.store.Get(source)
	start := rapid.IntRange(0, len(view)).Draw(t, "start")
	end := len(view) - rapid.IntRange(0, len(view)-start).Draw(t, "trim")
	m.put(t, target, view[start:end], m.model[source][start:end])
}

func (m *machine) PutBlock(t *rapid.T) {
	value := drawValue(t)
	b, err := NewBlock(len(value))
	if len(value) == 0 {
		require.Error(t, err)
		return
	}
	require.NoError(t, err)
	defer b.Release()
	copy(b.Bytes(), value)
	m.putBlock(t, drawID(t), b, value)
}

func (m *machine) putBlock(t *rapid.T, id core.ChunkID, b *Block, want []byte) {
	if err := m.store.PutBlock(id, b); err != nil {
		require.ErrorIs(t, err, errNoMemory)
		return
	}
	m.model[id] = want
}

func (m *machine) ShareBlock(t *rapid.T) {
	source := m.drawUsedID(t)
	if b := m.store.Block(source); b != nil {
		m.putBlock(t, m.drawUsedID(t), b, m.model[source])
	}
}

func (m *machine) RetainBlockAndOverwrite(t *rapid.T) {
	id := m.drawUsedID(t)
	b, old := m.store.Block(id), m.model[id]
	require.True(t, b != nil || len(old) < LargeValue)
	if b != nil && m.retained[b] == nil {
		b.Retain()
		m.retained[b] = old
		m.put(t, id, noise[7:][:len(old)], noise[7:][:len(old)])
	}
}

func (m *machine) ReleaseBlocks(t *rapid.T) {
	for b, want := range m.retained {
		require.True(t, bytes.Equal(want, b.Bytes()), "a retained value has changed")
		b.Release()
		delete(m.retained, b)
	}
}

func (m *machine) Delete(t *rapid.T) { m.delete(t, m.drawUsedID(t)) }

func (m *machine) DeleteRun(t *rapid.T) {
	first, stride := drawID(t), rapid.IntRange(1, 3).Draw(t, "stride")
	for i := range fanout + 50 {
		m.delete(t, first+core.ChunkID(i*stride))
	}
}

func (m *machine) RunOutOfMemory(t *rapid.T) { m.noMemory = rapid.IntRange(0, 2).Draw(t, "odds") == 2 }

func (m *machine) Search(t *rapid.T) {
	from, ids := drawID(t), slices.Sorted(maps.Keys(m.model))
	i, used := slices.BinarySearch(ids, from)
	_, ok := m.store.Get(from)
	require.Equal(t, used, ok)

	got, ok := m.store.Next(from)
	require.Equal(t, i < len(ids), ok)
	if ok {
		require.Equal(t, ids[i], got)
	}

	free := from
	for ; i < len(ids) && ids[i] == free; i++ {
		free++
	}
	got, ok = m.store.NextFree(from)
	require.Equal(t, free.Creator() == from.Creator(), ok)
	if ok {
		require.Equal(t, free, got)
	}
}

func (m *machine) Check(t *rapid.T) {
	var chunks int
	var total int64
	for id, ok := m.store.Next(0); ok; id, ok = m.store.Next(id + 1) {
		got, _ := m.store.Get(id)
		if want, used := m.model[id]; !used || !bytes.Equal(want, got) || cap(got) != len(got) {
			t.Fatalf("chunk %v is wrong: it has %d bytes, and the model %d", id, len(got), len(want))
		}
		chunks++
		total += int64(len(got))
		if id == math.MaxUint64 {
			break
		}
	}
	require.Len(t, m.model, chunks)
	require.Equal(t, chunks, m.store.Len())
	require.Equal(t, total, m.store.Bytes())
	requireBooksBalance(t, m.store)
}

// requireBooksBalance recounts what the table and the heap keep totals of.
func requireBooksBalance(t require.TestingT, s *Store) {
	live := make([]int, len(s.heap.extents))
	var leaves, directories int64
	var walk func(p *page)
	walk = func(p *page) {
		require.False(t, p.used.empty(), "an empty page is left")
		if p.children == nil {
			leaves++
			live[p.at.extent()] += leafSize
		} else {
			directories++
		}
		for slot := p.used.nextSet(0); slot < fanout; slot = p.used.nextSet(slot + 1) {
			if p.children != nil {
				require.Equal(t, p.children[slot].full.complete(), p.full.has(slot))
				walk(p.children[slot])
			} else if e := p.entry(core.ChunkID(slot)); e.inHeap() {
				live[e.address().extent()] += footprint(len(s.value(e)))
			}
		}
	}
	if s.table.root != nil {
		walk(s.table.root)
	}
	require.Equal(t, [2]int64{leaves, directories}, [2]int64{s.table.leaves, s.table.directories})

	var allLive, garbage int64
	for i, b := range s.heap.extents {
		if b != nil {
			require.Equal(t, live[i], b.live)
			require.True(t, b.live > 0 || b == s.heap.open, "an empty extent is left")
			allLive += int64(b.live)
			garbage += int64(b.garbage())
		}
	}
	require.Equal(t, [2]int64{allLive, garbage}, [2]int64{s.heap.live, s.heap.garbage})
}

package memstore

import (
	"cmp"
	"slices"

	"github.com/ramkeep/ramkeep/core"
)

const (
	// livePerGarbage starts a pass when garbage exceeds an eighth of what is live.
	livePerGarbage = 8
	// minGarbage spares a tiny Store a new extent for every few writes.
	minGarbage = 32 << 10
	// livePerMoved limits a pass to about an eighth of what is live, since what it
	// moves may be in RAM twice until it ends.
	livePerMoved = 8
	// stepWork is about how many bytes a step scans and moves.
	stepWork = 64 << 10
)

// compaction is the state of a pass, which empties the extents with the most
// garbage, its victims.
//
// Values carry no header that leads back to their entry: that would cost more
// RAM than the table does. So a pass walks the table instead, and moves whatever
// it finds in a victim. A chunk keeps its ID and a victim gains no chunks, so one
// walk finds them all, however many writes come between its steps.
type compaction struct {
	cursor core.ChunkID // No lower ID has its value in a victim.
	pace   int64        // The work due for each byte that a write frees.
	due    int64        // Negative if the pass is ahead.
}

// compact does the work due for what the last write freed.
func (s *Store) compact() {
	freed, pass := s.heap.takeFreed(), &s.compaction
	for freed > 0 && (s.heap.victims > 0 || s.startPass()) {
		pass.due += freed * pass.pace
		for pass.due > 0 && s.heap.victims > 0 {
			work, err := s.step()
			if err != nil {
				// With no memory to move to, the pass waits. Deletes must go on.
				pass.due = 0
				return
			}
			pass.due -= work
		}
		freed = pass.due / pass.pace // What is left over goes to the next pass.
	}
}

// startPass chooses victims if there is too much garbage.
func (s *Store) startPass() bool {
	h := &s.heap
	if h.garbage <= max(h.live/livePerGarbage, minGarbage) {
		return false
	}
	// The extents left out hold at most half of the garbage that starts a pass.
	candidates := slices.DeleteFunc(slices.Clone(h.extents), func(b *extent) bool {
		return b == nil || b.garbage() <= b.live/(2*livePerGarbage)
	})
	slices.SortFunc(candidates, func(a, b *extent) int {
		return cmp.Compare(int64(a.live)*int64(b.top), int64(b.live)*int64(a.top))
	})
	var moved, gained int64
	for _, b := range candidates {
		if moved > h.live/livePerMoved {
			break
		}
		moved += int64(b.live)
		gained += int64(b.garbage())
		h.condemn(b)
	}
	// The pass ends before writes have freed half as much as it gains.
	work := s.table.leaves*leafSize + moved
	s.compaction = compaction{pace: 2*work/gained + 1}
	return true
}

// step goes on with the pass, and returns how many bytes it scanned and moved.
func (s *Store) step() (work int64, err error) {
	for work < stepWork && s.heap.victims > 0 {
		id, ok := s.table.next(s.compaction.cursor)
		if !ok {
			panic("memstore: an extent has live bytes that no table entry leads to")
		}
		n, err := s.evacuateLeaf(s.table.find(id), id)
		if err != nil {
			return 0, err
		}
		work += n
	}
	return work, nil
}

// evacuateLeaf moves a leaf, and its values from an ID on, out of the victims.
// It stops early if they are long.
func (s *Store) evacuateLeaf(leaf *page, from core.ChunkID) (work int64, err error) {
	if s.heap.inVictim(leaf.at) {
		at, mem, err := s.heap.move(leaf.at, leafSize)
		if err != nil {
			return 0, err
		}
		leaf.place(at, mem)
	}
	first, slot := withSlot(from, 0, 0), slotOf(from, 0)
	for ; slot < fanout && work < stepWork; slot++ {
		id := first + core.ChunkID(slot)
		work += entrySize
		e := leaf.entry(id)
		if !leaf.has(id) || !e.inHeap() || !s.heap.inVictim(e.address()) {
			continue
		}
		size := footprint(len(s.value(e)))
		at, _, err := s.heap.move(e.address(), size)
		if err != nil {
			return 0, err
		}
		leaf.setEntry(id, e.movedTo(at))
		work += int64(size)
	}
	s.compaction.cursor = first + core.ChunkID(slot)
	return work, nil
}

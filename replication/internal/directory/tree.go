package directory

import (
	"iter"
	"slices"

	"github.com/tidwall/btree"

	"github.com/ramkeep/ramkeep/core"
)

// Piece is a range of IDs that belong to one zone.
type Piece struct {
	core.Range
	Zone  core.ZoneID
	depth uint32
}

// Tree is the lookup tree. It has an entry for each range of IDs, so a zone costs
// one, and a split at most two more. The zero value is empty.
type Tree struct {
	pieces btree.Map[core.ChunkID, Piece] // By Last. They do not overlap.
}

// Add gives a zone those IDs of a range that no deeper zone has. The order in
// which zones are added does not matter.
func (t *Tree) Add(zone core.ZoneID, r core.Range, depth uint32) {
	set := func(p Piece, first, last core.ChunkID) {
		p.Range = core.Range{First: first, Last: last}
		t.pieces.Set(last, p)
	}
	added, from := Piece{Zone: zone, depth: depth}, r.First
	for _, old := range slices.Collect(t.Within(r)) {
		if old.depth >= depth {
			if from < old.First {
				set(added, from, old.First-1)
			}
			if old.Last >= r.Last {
				return
			}
			from = old.Last + 1
			continue
		}
		t.pieces.Delete(old.Last)
		if old.First < r.First {
			set(old, old.First, r.First-1)
		}
		if old.Last > r.Last {
			set(old, r.Last+1, old.Last)
		}
	}
	set(added, from, r.Last)
}

// From returns the first piece that has an ID, or higher ones.
func (t *Tree) From(id core.ChunkID) (piece Piece, ok bool) {
	t.pieces.Ascend(id, func(_ core.ChunkID, p Piece) bool {
		piece, ok = p, true
		return false
	})
	return piece, ok
}

// Find returns the piece that has an ID.
func (t *Tree) Find(id core.ChunkID) (Piece, bool) {
	p, ok := t.From(id)
	return p, ok && p.First <= id
}

// Within yields, in order, the pieces that overlap a range.
func (t *Tree) Within(r core.Range) iter.Seq[Piece] {
	return func(yield func(Piece) bool) {
		t.pieces.Ascend(r.First, func(_ core.ChunkID, p Piece) bool { return p.First <= r.Last && yield(p) })
	}
}

// Gap returns the widest part of a range that is around an ID and has no piece.
// The ID must have none.
func (t *Tree) Gap(r core.Range, id core.ChunkID) core.Range {
	for p := range t.Within(r) {
		if p.First > id {
			r.Last = p.First - 1
			break
		}
		r.First = p.Last + 1
	}
	return r
}

// FirstGap returns the lowest ID of a range that has no piece.
func (t *Tree) FirstGap(r core.Range) (core.ChunkID, bool) {
	id := r.First
	for p := range t.Within(r) {
		if p.First > id {
			break
		} else if p.Last >= r.Last {
			return 0, false
		}
		id = p.Last + 1
	}
	return id, true
}

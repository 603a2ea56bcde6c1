package memstore

import (
	"reflect"

	"github.com/ramkeep/ramkeep/core"
)

// table is the paging table: a tree with a level for each byte of a chunk ID,
// two for the creator and six for the local ID.
//
// A page exists only while an ID below it is in use, and the root is the lowest
// page that covers them all. So a Store with a few neighbouring IDs has just a
// leaf, and one with millions has three levels, wherever those IDs lie.
type table struct {
	root  *page
	shift uint         // Of the root's level.
	first core.ChunkID // The lowest ID that the root covers.

	// cached is the leaf of cachedID, or nil. Only writers set it, so that readers
	// can share the table.
	cached   *page
	cachedID core.ChunkID

	leaves, directories int64
}

func (t *table) covers(id core.ChunkID) bool {
	return t.root != nil && (id^t.first)>>t.shift < fanout
}

// find returns the leaf of an ID, or nil.
func (t *table) find(id core.ChunkID) *page {
	if !t.covers(id) {
		return nil
	}
	p := t.root
	for shift := t.shift; shift > 0 && p != nil; shift -= levelBits {
		p = p.children[slotOf(id, shift)]
	}
	return p
}

// findAndCache is find for writers, whose IDs mostly ascend.
func (t *table) findAndCache(id core.ChunkID) *page {
	if t.cached == nil || id^t.cachedID >= fanout {
		t.cached, t.cachedID = t.find(id), id
	}
	return t.cached
}

// addLeaf makes the leaf of an ID, with its entries in mem, at a heap address.
func (t *table) addLeaf(id core.ChunkID, at address, mem []byte) *page {
	leaf := &page{}
	leaf.place(at, mem)
	t.leaves++
	if t.root == nil {
		t.setRoot(leaf, 0, id)
		return leaf
	}
	for !t.covers(id) {
		above, shift := t.newDirectory(), t.shift+levelBits
		above.adopt(slotOf(t.first, shift), t.root)
		t.setRoot(above, shift, t.first)
	}
	p := t.root
	for shift := t.shift; shift > levelBits; shift -= levelBits {
		slot := slotOf(id, shift)
		if p.children[slot] == nil {
			p.adopt(slot, t.newDirectory())
		}
		p = p.children[slot]
	}
	p.adopt(slotOf(id, levelBits), leaf)
	return leaf
}

func (t *table) newDirectory() *page {
	t.directories++
	return &page{children: new([fanout]*page)}
}

// setRoot takes a page, its level, and any ID that it covers.
func (t *table) setRoot(p *page, shift uint, id core.ChunkID) {
	p.parent = nil
	t.root, t.shift, t.first = p, shift, withSlot(id, shift, 0)
}

// removeLeaf drops the empty leaf of an ID, and the directories that then have
// no purpose.
func (t *table) removeLeaf(leaf *page, id core.ChunkID) {
	t.cached = nil
	t.leaves--
	if leaf == t.root {
		t.root = nil
		return
	}
	// The root has two children or more, so this stops there at the latest.
	for p := leaf.parent; ; p = p.parent {
		id >>= levelBits
		p.children[slotOf(id, 0)] = nil
		p.used.clear(slotOf(id, 0))
		if !p.used.empty() {
			break
		}
		t.directories--
	}
	for t.shift > 0 {
		slot := t.root.used.nextSet(0)
		if t.root.used.nextSet(slot+1) < fanout {
			break
		}
		t.directories--
		t.setRoot(t.root.children[slot], t.shift-levelBits, withSlot(t.first, t.shift, slot))
	}
}

func (t *table) next(from core.ChunkID) (core.ChunkID, bool) {
	if from = max(from, t.first); !t.covers(from) {
		return 0, false
	}
	return t.root.next(from, t.shift)
}

func (t *table) nextFree(from core.ChunkID) (core.ChunkID, bool) {
	if !t.covers(from) {
		return from, true
	}
	if id, ok := t.root.nextFree(from, t.shift); ok {
		return id, true
	}
	beyond := t.first + fanout<<t.shift
	return beyond, beyond > from // It wraps around after the highest ID.
}

// goHeapSize returns the bytes that the table takes beside its entries.
func (t *table) goHeapSize() int64 {
	pageSize, childrenSize := reflect.TypeFor[page]().Size(), reflect.TypeFor[[fanout]*page]().Size()
	return (t.leaves+t.directories)*int64(pageSize) + t.directories*int64(childrenSize)
}

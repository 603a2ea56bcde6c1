package memstore

import (
	"encoding/binary"
	"math/bits"

	"github.com/ramkeep/ramkeep/core"
)

const (
	// Each level of the table takes one byte of the ID. A level goes by its shift,
	// the number of bits below that byte, which is 0 for the leaves.
	levelBits = 8
	fanout    = 1 << levelBits
	leafSize  = fanout * entrySize
)

// page is a node of the table. The slots of a directory are other pages. Those
// of a leaf are entries, which lie in the heap among the values.
type page struct {
	used   bitmap // The slots with some ID in use.
	full   bitmap // The slots with every ID in use.
	parent *page

	children *[fanout]*page // Of a directory.

	entries *[leafSize]byte // Of a leaf.
	at      address         // Of entries.
}

func slotOf(id core.ChunkID, shift uint) int { return int(uint8(id >> shift)) }

// withSlot returns the first ID of a slot, in the page that id is in.
func withSlot(id core.ChunkID, shift uint, slot int) core.ChunkID {
	return (id>>shift&^(fanout-1) | core.ChunkID(slot)) << shift
}

func (p *page) place(at address, mem []byte) { p.at, p.entries = at, (*[leafSize]byte)(mem) }

// has reports whether an ID is in use, given its leaf or nil.
func (p *page) has(id core.ChunkID) bool { return p != nil && p.used.has(slotOf(id, 0)) }

func (p *page) entry(id core.ChunkID) entry {
	raw := p.entries[slotOf(id, 0)*entrySize:][:entrySize]
	return entry(binary.LittleEndian.Uint32(raw)) | entry(binary.LittleEndian.Uint16(raw[4:]))<<32
}

func (p *page) setEntry(id core.ChunkID, e entry) {
	raw := p.entries[slotOf(id, 0)*entrySize:][:entrySize]
	binary.LittleEndian.PutUint32(raw, uint32(e))
	binary.LittleEndian.PutUint16(raw[4:], uint16(e>>32))
}

// markUsed records in a leaf, and above it, that an ID is in use.
func (p *page) markUsed(id core.ChunkID) {
	p.used.set(slotOf(id, 0))
	for ; p != nil; p, id = p.parent, id>>levelBits {
		p.full.set(slotOf(id, 0))
		if !p.full.complete() {
			return
		}
	}
}

// markFree undoes markUsed.
func (p *page) markFree(id core.ChunkID) {
	p.used.clear(slotOf(id, 0))
	for ; p != nil && p.full.has(slotOf(id, 0)); p, id = p.parent, id>>levelBits {
		p.full.clear(slotOf(id, 0))
	}
}

// adopt makes a page the child of a directory.
func (p *page) adopt(slot int, child *page) {
	p.children[slot], child.parent = child, p
	p.used.set(slot)
	if child.full.complete() {
		p.full.set(slot)
	}
}

// next returns the page's lowest used ID, starting from one of its own. Only
// the first slot that it tries can fail, so it tries two at most.
func (p *page) next(from core.ChunkID, shift uint) (core.ChunkID, bool) {
	for slot := p.used.nextSet(slotOf(from, shift)); slot < fanout; slot = p.used.nextSet(slot + 1) {
		from = max(from, withSlot(from, shift, slot))
		if shift == 0 {
			return from, true
		}
		if id, ok := p.children[slot].next(from, shift-levelBits); ok {
			return id, true
		}
	}
	return 0, false
}

// nextFree is like next, for unused IDs.
func (p *page) nextFree(from core.ChunkID, shift uint) (core.ChunkID, bool) {
	for slot := p.full.nextClear(slotOf(from, shift)); slot < fanout; slot = p.full.nextClear(slot + 1) {
		from = max(from, withSlot(from, shift, slot))
		if !p.used.has(slot) {
			return from, true
		}
		if id, ok := p.children[slot].nextFree(from, shift-levelBits); ok {
			return id, true
		}
	}
	return 0, false
}

// bitmap has a bit for each slot of a page.
type bitmap [fanout / 64]uint64

func (b *bitmap) has(slot int) bool { return b[slot>>6]&(1<<(slot&63)) != 0 }

func (b *bitmap) set(slot int) { b[slot>>6] |= 1 << (slot & 63) }

func (b *bitmap) clear(slot int) { b[slot>>6] &^= 1 << (slot & 63) }

func (b *bitmap) empty() bool { return b[0]|b[1]|b[2]|b[3] == 0 }

func (b *bitmap) complete() bool { return ^(b[0] & b[1] & b[2] & b[3]) == 0 }

// nextSet returns the first set bit from a slot on, or fanout.
func (b *bitmap) nextSet(from int) int { return b.next(from, 0) }

// nextClear returns the first clear bit from a slot on, or fanout.
func (b *bitmap) nextClear(from int) int { return b.next(from, ^uint64(0)) }

func (b *bitmap) next(from int, invert uint64) int {
	for ; from < fanout; from = from&^63 + 64 {
		if word := (b[from>>6] ^ invert) >> (from & 63); word != 0 {
			return from + bits.TrailingZeros64(word)
		}
	}
	return fanout
}

package layout

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
	"github.com/ramkeep/ramkeep/backends/raw/internal/extent"
	"github.com/ramkeep/ramkeep/core"
)

// stored is a copy of the index as it was found.
type stored struct {
	root    root
	hasRoot bool
	// blocks has as many pages as the longest root counts.
	blocks []byte
	// damagedAt is the offset in blocks of the first record that is not sound, or
	// -1. A torn write leaves every record sound.
	damagedAt int64
}

// loadIndex takes the newest root for which its pair has the pages, unless the
// other pair may have held a later update that was reported durable.
//
//	the newer pair                    cause                     result
//	one copy is whole                 none, a cut, or damage    that copy
//	whole once both are put together  damage                    each entry from where it is sound
//	one copy is sound, but not whole  a cut before the sync     the older pair
//
// Anything else is damage that cannot be made up for.
func (s *Store) loadIndex() error {
	copies := s.readCopies()
	newestFirst := slices.SortedStableFunc(slices.Values(places[:]), func(a, b place) int {
		return cmp.Compare(copies[b].root.sequence, copies[a].root.sequence)
	})
	for _, p := range newestFirst {
		c := copies[p]
		if !c.hasRoot || !copies[place{1 - p.pair, 0}].rulesOutLater(c.root) && !copies[place{1 - p.pair, 1}].rulesOutLater(c.root) {
			continue
		}
		if s.Index = s.assemble(c.root, c.blocks, copies[p.twin()].blocks); s.Index != nil {
			s.compare(copies, p.pair)
			return s.readLogs()
		}
	}
	return &core.DamageError{Log: indexName, Offset: s.Header.indexOffset(place{}),
		Reason: "neither copy of the last update is whole; restore the device, or format it and refill it from a replica"}
}

// rulesOutLater reports whether a copy shows that its pair finished no update
// after r. The caller has tried all later roots, so a sound one is torn.
func (c stored) rulesOutLater(r root) bool {
	return c.hasRoot && (c.root.sequence <= r.sequence || c.damagedAt < 0)
}

func (s *Store) readCopies() map[place]stored {
	h, pages, copies := s.Header, int64(0), map[place]stored{}
	for _, p := range places {
		if r, ok := parseRoot(s.read(h.indexOffset(p), h.BlockSize, h.BlockSize)); ok && r.pages <= h.Pages {
			copies[p], pages = stored{root: r, hasRoot: true, damagedAt: -1}, max(pages, r.pages)
		}
	}
	for _, p := range places {
		c := copies[p]
		c.blocks = s.read(h.indexOffset(p), (1+pages)*h.BlockSize, h.BlockSize)
		for slot := int64(0); c.damagedAt < 0 && slot < c.root.pages*h.BlockSize/recordSize; slot++ {
			if at := h.BlockSize + slot*recordSize; !sealed(c.blocks[at:], uint32(slot)) {
				c.damagedAt = at
			}
		}
		copies[p] = c
	}
	return copies
}

// assemble returns the index that a root describes, or nil. It takes from the
// other copy the entries that are not sound in its own.
func (s *Store) assemble(r root, own, other []byte) *Index {
	x := &Index{
		header: s.Header, image: s.image, root: r,
		blocks: contract.AlignedBuffer(int((1 + r.pages) * s.Header.BlockSize)),
		slots:  map[string][]uint32{}, dirty: map[int64]bool{},
	}
	r.encode(x.blocks)
	for slot := range x.slotCount() {
		at := s.Header.BlockSize + int64(slot)*recordSize
		if copy(x.record(slot), own[at:]); !sealed(x.record(slot), slot) {
			if copy(x.record(slot), other[at:]); !sealed(x.record(slot), slot) {
				return nil
			}
		}
	}
	var digest uint64
	for n := range r.pages {
		x.digests = append(x.digests, pageDigest(x.page(n)))
		digest += x.digests[n]
	}
	if digest != r.digest {
		return nil
	}
	return x
}

// compare notes the first damage in each copy, and which must be written again.
// Those of the pair in use come first, since the others are its fallback.
func (s *Store) compare(copies map[place]stored, inUse int) {
	for _, p := range places {
		p.pair ^= inUse
		c := copies[p]
		if c.damagedAt >= 0 || !bytes.HasPrefix(c.blocks, s.Index.blocks) {
			s.staleCopies = append(s.staleCopies, p)
		}
		if c.damagedAt >= 0 {
			s.Damage = append(s.Damage, &core.DamageError{Log: indexName, Offset: s.Header.indexOffset(p) + c.damagedAt, Reason: "one copy fails its checksum"})
		}
	}
}

// readLogs follows the chains. Checksums say only that the entries are as they
// were written, so it still trusts none of them.
func (s *Store) readLogs() (err error) {
	x := s.Index
	s.Logs = map[string]extent.Chain{}
	seen := make([]bool, x.slotCount())
	var taken []extent.Run
	for slot := x.slotCount(); slot > 0; {
		slot--
		switch e := parseEntry(x.record(slot)); e.kind {
		case kindFree:
			seen[slot], x.free = true, append(x.free, slot)
		case kindFirst:
			if _, twice := s.Logs[e.name]; twice || contract.CheckName(e.name) != nil {
				return s.inconsistent(slot, fmt.Sprintf("the name %q is invalid or taken", e.name))
			}
			if s.Logs[e.name], err = s.readChain(slot, e.name, seen); err != nil {
				return err
			}
			for _, e := range s.Logs[e.name] {
				taken = append(taken, e.Run)
			}
		case kindLater: // Its log's first entry leads to it.
		}
	}
	for slot := range x.slotCount() {
		if !seen[slot] {
			return s.inconsistent(slot, "the entry belongs to no log")
		}
	}
	if s.Free, err = extent.FreeAround(s.Header.Data(), taken); err != nil {
		return s.inconsistent(0, err.Error())
	}
	return nil
}

func (s *Store) readChain(first uint32, name string, seen []bool) (chain extent.Chain, err error) {
	x := s.Index
	for slot, want := first, kindFirst; slot != noSlot; want = kindLater {
		if slot >= x.slotCount() || seen[slot] {
			return nil, s.inconsistent(first, fmt.Sprintf("the chain of log %s leads to slot %d, which is not there or taken", name, slot))
		}
		e := parseEntry(x.record(slot))
		empty := want == kindFirst && e.next == noSlot && e.extent == extent.Extent{}
		if e.kind != want || e.extent.Written > e.extent.Blocks || e.extent.Blocks == 0 && !empty {
			return nil, s.inconsistent(slot, "the entry is no extent of log "+name)
		}
		if !empty {
			e.extent.Offset = chain.Blocks()
			chain = append(chain, e.extent)
		}
		seen[slot], x.slots[name] = true, append(x.slots[name], slot)
		slot = e.next
	}
	return chain, nil
}

func (s *Store) inconsistent(slot uint32, reason string) error {
	return &core.DamageError{Log: indexName, Offset: s.Header.indexOffset(place{}) + s.Header.BlockSize + int64(slot)*recordSize, Reason: reason}
}

package layout

import (
	"bytes"
	"fmt"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
	"github.com/ramkeep/ramkeep/backends/raw/internal/extent"
	"github.com/ramkeep/ramkeep/core"
)

// stored is a copy of the index as it was found.
type stored struct {
	root    root
	hasRoot bool
	// blocks has as many pages as the longer of the two roots counts.
	blocks []byte
}

// loadIndex takes the newest root for which the two copies have the pages.
//
//	copy 0   copy 1   cause                             result
//	whole    any      none, or a cut after its sync     copy 0
//	torn     older    a cut before its sync             copy 1
//	damaged  as new   damage                            each entry from where it is sound
//	damaged  older    a cut, and damage                 the same if that is whole, else copy 1
//	older    newer    a lost write                      copy 1
//
// Anything else is damage that cannot be made up for.
func (s *Store) loadIndex() error {
	copies := s.readCopies()
	for side, c := range copies {
		// Copy 1 is written only after copy 0 is durable, so if it is ahead, going
		// back to copy 0 would undo an update that was reported durable.
		if !c.hasRoot || side == 0 && copies[1].hasRoot && copies[1].root.sequence > c.root.sequence {
			continue
		}
		if s.Index = s.assemble(c.root, c.blocks, copies[1-side].blocks); s.Index != nil {
			s.compare(copies)
			return s.readLogs()
		}
	}
	return &core.DamageError{Log: indexName, Offset: s.Header.indexOffset(0),
		Reason: "neither copy is whole; restore the device, or format it and refill it from a replica"}
}

func (s *Store) readCopies() (copies [2]stored) {
	h, pages := s.Header, int64(0)
	for side := range copies {
		c := &copies[side]
		c.root, c.hasRoot = parseRoot(s.read(h.indexOffset(side), h.BlockSize, h.BlockSize))
		if c.hasRoot = c.hasRoot && c.root.pages <= h.Pages; c.hasRoot {
			pages = max(pages, c.root.pages)
		}
	}
	for side := range copies {
		copies[side].blocks = s.read(h.indexOffset(side), (1+pages)*h.BlockSize, h.BlockSize)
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

// compare notes which copies must be written again, and the first damage in each.
func (s *Store) compare(copies [2]stored) {
	for side, c := range copies {
		s.staleCopy[side] = !c.hasRoot || !bytes.HasPrefix(c.blocks, s.Index.blocks)
		at, damaged := int64(0), !c.hasRoot
		for slot := uint32(0); !damaged && slot < s.Index.slotCount(); slot++ {
			at = s.Header.BlockSize + int64(slot)*recordSize
			damaged = !sealed(c.blocks[at:], slot)
		}
		if damaged {
			s.Damage = append(s.Damage, &core.DamageError{Log: indexName, Offset: s.Header.indexOffset(side) + at, Reason: "one copy fails its checksum"})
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
	return &core.DamageError{Log: indexName, Offset: s.Header.indexOffset(0) + s.Header.BlockSize + int64(slot)*recordSize, Reason: reason}
}

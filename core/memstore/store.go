// Package memstore holds a master's chunks in RAM, outside the Go heap.
//
// A paging table leads from a chunk ID to a 6-byte entry, which says where the
// value lies and how long it is. Values are packed end to end in large extents,
// with no size classes and no padding. The writes that free memory also do a
// share of compaction, in proportion to what they free, so a Store needs no
// goroutine and makes no long pause. It holds freed memory down to about an
// eighth of what is in use, and returns the rest to the operating system.
//
// A large value has a [Block] of its own, which can be filled, read and freed
// while others use the Store.
//
// The table is made for IDs that lie close together: each aligned run of 256 IDs
// costs 1.6 KiB as long as one of them is in use.
package memstore

import (
	"fmt"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/internal/offheap"
)

// Store maps chunk IDs to values. Like a Go map it has no lock: any number of
// goroutines may read at once, but Put, PutBlock, Delete and Close need it to themselves.
type Store struct {
	table      table
	heap       heap
	large      largeValues
	compaction compaction

	chunks int
	bytes  int64
}

// Stats says how much RAM a [Store] takes, in bytes.
type Stats struct {
	_ struct{}

	// RAM is all that the Store holds: values, table, garbage and the unused rest
	// of pages. Where the kernel grants no huge pages it is a little too high.
	RAM int64
	// Table is the part of RAM that the paging table takes.
	Table int64
	// Garbage is the part of RAM that is freed and waits for compaction.
	Garbage int64
}

// New returns an empty Store, which takes no memory before the first Put. The
// garbage collector does not free that memory: call [Store.Close].
func New() *Store { return newStore(offheap.Alloc) }

// allocFunc returns zeroed memory that [offheap.Free] can free.
type allocFunc func(size int) ([]byte, error)

func newStore(allocPages allocFunc) *Store {
	return &Store{heap: heap{allocPages: allocPages}, large: largeValues{allocPages: allocPages}}
}

// Put creates or replaces a chunk with a copy of value, in place if it fits.
// The value may be, or be part of, one that Get returned. Put fails with
// [core.ErrTooLarge] beyond [core.MaxChunkSize], or with [core.ErrNoMemory], and
// then changes no chunk.
func (s *Store) Put(id core.ChunkID, value []byte) error {
	if len(value) > core.MaxChunkSize {
		return tooLarge(id, len(value))
	}
	var err error
	if leaf := s.table.findAndCache(id); leaf.has(id) {
		err = s.replace(leaf, id, value)
	} else {
		err = s.create(leaf, id, value)
	}
	if err != nil {
		return noMemory(id, err)
	}
	return nil
}

// PutBlock is Put without the copy: the Store becomes one more holder of the Block.
func (s *Store) PutBlock(id core.ChunkID, b *Block) error {
	length := len(b.value)
	if length > core.MaxChunkSize {
		return tooLarge(id, length)
	}
	e, leaf := newEntry(s.large.hold(b), codeLarge), s.table.findAndCache(id)
	if !leaf.has(id) {
		if err := s.addEntry(leaf, id, e, length); err != nil {
			return noMemory(id, err)
		}
		return nil
	}
	old := leaf.entry(id)
	s.bytes += int64(length - len(s.value(old)))
	s.freeValue(old)
	leaf.setEntry(id, e)
	s.compact()
	return nil
}

func tooLarge(id core.ChunkID, length int) error {
	return fmt.Errorf("put chunk %v: %d bytes are %w: split the value into chunks of at most %d",
		id, length, core.ErrTooLarge, core.MaxChunkSize)
}

func noMemory(id core.ChunkID, cause error) error {
	return fmt.Errorf("put chunk %v: %w: %w", id, core.ErrNoMemory, cause)
}

// create adds a chunk to its leaf, which is nil if there is none yet.
func (s *Store) create(leaf *page, id core.ChunkID, value []byte) error {
	e, err := s.storeValue(value)
	if err != nil {
		return err
	}
	return s.addEntry(leaf, id, e, len(value))
}

// addEntry is create for a value that is stored already. If it fails, it frees the value.
func (s *Store) addEntry(leaf *page, id core.ChunkID, e entry, length int) error {
	if leaf == nil {
		at, mem, err := s.heap.alloc(leafSize)
		if err != nil {
			s.freeValue(e)
			return err
		}
		leaf = s.table.addLeaf(id, at, mem)
	}
	leaf.setEntry(id, e)
	leaf.markUsed(id)
	s.chunks++
	s.bytes += int64(length)
	return nil
}

func (s *Store) replace(leaf *page, id core.ChunkID, value []byte) error {
	old := leaf.entry(id)
	oldValue := s.value(old)
	if len(value) == len(oldValue) && old.code() != codeLarge {
		copy(oldValue, value)
		return nil
	}
	e, fits := s.overwriteValue(old, value)
	if !fits {
		var err error
		if e, err = s.storeValue(value); err != nil {
			return err
		}
		s.freeValue(old) // Only now, since value may lie in it.
	}
	leaf.setEntry(id, e)
	s.bytes += int64(len(value) - len(oldValue))
	s.compact()
	return nil
}

// Get returns a chunk's value without copying it. The caller must not change
// it, nor touch it after the next Put, Delete or Close, for whichever chunk: its
// memory may be freed by then.
func (s *Store) Get(id core.ChunkID) ([]byte, bool) {
	leaf := s.table.find(id)
	if !leaf.has(id) {
		return nil, false
	}
	return s.value(leaf.entry(id)), true
}

// Block returns the Block that has a chunk's value, or nil if the chunk is missing or is packed among the small ones.
// A caller who retains it before the next Put, Delete or Close keeps the value as it is now.
func (s *Store) Block(id core.ChunkID) *Block {
	if s.large.resident == 0 {
		return nil
	}
	leaf := s.table.find(id)
	if !leaf.has(id) || leaf.entry(id).code() != codeLarge {
		return nil
	}
	return s.large.blocks[leaf.entry(id).place()]
}

// Delete removes a chunk, and reports whether there was one.
func (s *Store) Delete(id core.ChunkID) bool {
	leaf := s.table.findAndCache(id)
	if !leaf.has(id) {
		return false
	}
	e := leaf.entry(id)
	s.chunks--
	s.bytes -= int64(len(s.value(e)))
	s.freeValue(e)
	leaf.markFree(id)
	if leaf.used.empty() {
		s.table.removeLeaf(leaf, id)
		s.heap.free(leaf.at, leafSize)
	}
	s.compact()
	return true
}

// Next returns the lowest ID in use that is at least from, of any creator.
func (s *Store) Next(from core.ChunkID) (core.ChunkID, bool) { return s.table.next(from) }

// NextFree returns the lowest unused ID that is at least from and has the same
// creator. Its cost does not grow with the number of IDs that it passes over.
func (s *Store) NextFree(from core.ChunkID) (core.ChunkID, bool) {
	id, ok := s.table.nextFree(from)
	if !ok || id.Creator() != from.Creator() {
		return 0, false
	}
	return id, true
}

// Len returns the number of chunks.
func (s *Store) Len() int { return s.chunks }

// Bytes returns the sum of the lengths of all values.
func (s *Store) Bytes() int64 { return s.bytes }

// Stats returns how much RAM the Store takes.
func (s *Store) Stats() Stats {
	onGoHeap := s.table.goHeapSize()
	return Stats{
		RAM:     s.heap.resident() + s.large.resident + onGoHeap,
		Table:   s.table.leaves*leafSize + onGoHeap,
		Garbage: s.heap.garbage,
	}
}

// Close frees all memory, and leaves the Store empty.
func (s *Store) Close() {
	s.heap.close()
	s.large.close()
	*s = *newStore(s.heap.allocPages)
}

package versions

import (
	"unsafe"

	"github.com/ramkeep/ramkeep/core/chunklog/internal/disk"
)

const (
	// itemBytes is the size of a group and of a page, and blockItems how many are allocated at a time.
	itemBytes  = 128
	blockItems = 64
	blockBytes = blockItems * itemBytes
	// A slab that may goes on in arenas of a huge page once it has smallBlocks. Faulting in small
	// pages took a fifth of a recovery.
	smallBlocks = 128
	arenaBytes  = 2 << 20
)

// slab numbers its items from 1, and never moves them.
type slab[T group | page] struct {
	blocks []*[blockItems]T
	count  uint32

	mayMap bool
	arenas []disk.Buffer
}

func (s *slab[T]) at(number uint32) *T {
	return &s.blocks[(number-1)/blockItems][(number-1)%blockItems]
}

func (s *slab[T]) add() uint32 {
	if int(s.count) == len(s.blocks)*blockItems && !s.addArena() {
		s.blocks = append(s.blocks, new([blockItems]T))
	}
	s.count++
	var zero T
	*s.at(s.count) = zero
	return s.count
}

func (s *slab[T]) addArena() bool {
	if !s.mayMap || len(s.blocks) < smallBlocks {
		return false
	}
	var arena disk.Buffer
	memory, err := arena.Bytes(arenaBytes)
	if err != nil {
		return false
	}
	s.arenas = append(s.arenas, arena)
	for ; len(memory) > 0; memory = memory[blockBytes:] {
		s.blocks = append(s.blocks, (*[blockItems]T)(unsafe.Pointer(&memory[0])))
	}
	return true
}

func (s *slab[T]) bytes() int64 { return int64(len(s.blocks)) * blockBytes }

func (s *slab[T]) free() {
	for i := range s.arenas {
		s.arenas[i].Free()
	}
	*s = slab[T]{mayMap: s.mayMap}
}

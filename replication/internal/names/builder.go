package names

import (
	"runtime"
	"slices"

	"github.com/ramkeep/ramkeep/core"
)

// Builder gathers the chunks of an index, to add them all at once. That sizes the table once, and lets
// the cache misses overlap. The zero value is empty, and one that is not must be built or closed.
type Builder struct {
	blocks [][]uint64
	last   []uint64 // The unused end of the last block.
	count  int
}

// Add is [Index.Add].
func (b *Builder) Add(hash uint32, id core.ChunkID) error {
	if len(b.last) == 0 {
		block, err := mapCells(min(max(b.count, leastHomes), 1<<20))
		if err != nil {
			return err
		}
		b.blocks, b.last = append(b.blocks, block), block
	}
	b.last[0], b.last = cellOf(hash, id), b.last[1:]
	b.count++
	return nil
}

// Build fills an empty index, and leaves the builder empty. It calls collide, before it adds it, for
// each chunk whose hash is in the index already.
func (b *Builder) Build(x *Index, collide func(hash uint32, id core.ChunkID)) error {
	defer b.Close()
	if b.count == 0 {
		return nil
	}
	if err := x.resize(snug(b.count)); err != nil {
		return err
	}
	const group = 32
	var fetched uint64
	for _, block := range b.blocks {
		for cells := range slices.Chunk(block[:min(len(block), b.count-x.count)], group) {
			for _, cell := range cells {
				fetched += x.cells[x.home(cell)]
			}
			for _, cell := range cells {
				hash, id := uint32(cell>>32), Match(cell).ID()
				if len(x.Find(hash)) > 0 {
					collide(hash, id)
				}
				if err := x.Add(hash, id); err != nil {
					return err
				}
			}
		}
	}
	runtime.KeepAlive(fetched)
	return nil
}

// Close frees the memory, and leaves the builder empty.
func (b *Builder) Close() {
	for _, block := range b.blocks {
		unmapCells(block)
	}
	*b = Builder{}
}

package memstore

import (
	"errors"
	"math/bits"
	"os"
	"slices"

	"github.com/ramkeep/ramkeep/core/internal/offheap"
)

// address is a place in the heap: a block's index, then an offset in the block.
type address uint64

const (
	addressBits = 38
	offsetBits  = 24

	maxBlocks    = 1 << (addressBits - offsetBits)
	maxBlockSize = 1 << offsetBits
	// minBlockSize has room for any value that is not large. A page that is not
	// touched takes no RAM, so a tiny Store pays nothing for that.
	minBlockSize = 2 * minLargeValue
	// livePerBlock makes blocks grow with the heap. They stay few, yet each is a
	// small part of the whole, and huge pages come once one of them is too.
	livePerBlock = 8
	hugePageSize = 2 << 20
)

var errHeapFull = errors.New("one store holds at most 256 GiB of chunks under 512 KiB: spread them over several")

func (a address) block() int { return int(a >> offsetBits) }

func (a address) offset() int { return int(a & (maxBlockSize - 1)) }

// heap hands out the bytes of one block after another, in order. It never fills
// a hole, so it needs no record of where the holes are: it only counts them, and
// unmaps a block once nothing in it is live.
type heap struct {
	mapMemory mapFunc
	blocks    []*block // Nil where vacant.
	open      *block   // The one being filled, or nil.

	live    int64
	garbage int64 // Freed, but in a block that is still mapped.
	freed   int64 // Since takeFreed.
	victims int
}

// block is one mapping.
type block struct {
	mem   []byte
	start address
	top   int // The bytes below were handed out.
	live  int
	// victim says that compaction is moving everything out.
	victim bool
}

func (b *block) garbage() int { return b.top - b.live }

func (b *block) huge() bool { return len(b.mem) >= hugePageSize }

func (b *block) resident() int {
	if b.huge() {
		return roundUp(b.top, hugePageSize)
	}
	return roundUp(b.top, os.Getpagesize())
}

// alloc returns 1 to minBlockSize bytes. It moves nothing.
func (h *heap) alloc(size int) (address, []byte, error) {
	if h.open == nil || size > len(h.open.mem)-h.open.top {
		if err := h.openBlock(); err != nil {
			return 0, nil, err
		}
	}
	b := h.open
	offset := b.top
	b.top += size
	b.live += size
	h.live += int64(size)
	return b.start + address(offset), b.mem[offset:b.top], nil
}

func (h *heap) openBlock() error {
	index := slices.Index(h.blocks, nil)
	if index < 0 {
		if index = len(h.blocks); index == maxBlocks {
			return errHeapFull
		}
		h.blocks = append(h.blocks, nil)
	}
	size := min(max(h.live/livePerBlock, minBlockSize), maxBlockSize)
	mem, err := h.mapMemory(1 << (bits.Len64(uint64(size)) - 1))
	if err != nil {
		return err
	}
	b := &block{mem: mem, start: address(index) << offsetBits}
	if b.huge() {
		offheap.PreferHugePages(mem)
	} else {
		offheap.AvoidHugePages(mem)
	}
	h.seal()
	h.blocks[index], h.open = b, b
	return nil
}

// seal stops filling the open block.
func (h *heap) seal() {
	b := h.open
	h.open = nil
	if b != nil && b.live == 0 {
		h.unmap(b)
	}
}

// from returns the memory from an address to the end of its block.
func (h *heap) from(at address) []byte { return h.blocks[at.block()].mem[at.offset():] }

// free gives back all or part of what alloc returned at an address.
func (h *heap) free(at address, size int) {
	h.freed += int64(size)
	h.release(at, size)
}

func (h *heap) release(at address, size int) {
	b := h.blocks[at.block()]
	b.live -= size
	h.live -= int64(size)
	h.garbage += int64(size)
	if b.live == 0 && b != h.open {
		h.unmap(b)
	}
}

// takeFreed returns how many bytes were freed since it was last called.
func (h *heap) takeFreed() int64 {
	freed := h.freed
	h.freed = 0
	return freed
}

// move copies an allocation to the open block, and releases the original.
func (h *heap) move(from address, size int) (address, []byte, error) {
	to, mem, err := h.alloc(size)
	if err != nil {
		return 0, nil, err
	}
	copy(mem, h.from(from))
	h.release(from, size)
	return to, mem, nil
}

// condemn makes a block a victim, which gains nothing more and so empties.
func (h *heap) condemn(b *block) {
	b.victim = true
	h.victims++
	if b == h.open {
		h.seal()
	}
}

func (h *heap) inVictim(at address) bool { return h.blocks[at.block()].victim }

func (h *heap) unmap(b *block) {
	offheap.Unmap(b.mem)
	h.blocks[b.start.block()] = nil
	h.garbage -= int64(b.garbage())
	if b.victim {
		h.victims--
	}
	// A heap that has become small should not sit on a huge page. Counting the
	// rest of that page as garbage leaves the matter to compaction.
	if open := h.open; open != nil && open.huge() && h.live < hugePageSize {
		h.garbage += int64(open.resident() - open.top)
		open.top = open.resident()
	}
}

func (h *heap) resident() int64 {
	var total int64
	for _, b := range h.blocks {
		if b != nil {
			total += int64(b.resident())
		}
	}
	return total
}

func (h *heap) close() {
	for _, b := range h.blocks {
		if b != nil {
			offheap.Unmap(b.mem)
		}
	}
}

func roundUp(n, powerOfTwo int) int { return (n + powerOfTwo - 1) &^ (powerOfTwo - 1) }

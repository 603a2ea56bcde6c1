package memstore

import (
	"errors"
	"math/bits"
	"os"
	"slices"

	"github.com/ramkeep/ramkeep/core/internal/offheap"
)

// address is a place in the heap: an extent's index, then an offset in the extent.
type address uint64

const (
	addressBits = 38
	offsetBits  = 24

	maxExtents    = 1 << (addressBits - offsetBits)
	maxExtentSize = 1 << offsetBits
	// minExtentSize has room for any value that is not large. A page that is not
	// touched takes no RAM, so a tiny Store pays nothing for that.
	minExtentSize = 2 * LargeValue
	// livePerExtent makes extents grow with the heap. They stay few, yet each is a
	// small part of the whole, and huge pages come once one of them is too.
	livePerExtent = 8
	hugePageSize  = offheap.HugePageSize
)

var errHeapFull = errors.New("one store holds at most 256 GiB of chunks under 512 KiB: spread them over several")

func (a address) extent() int { return int(a >> offsetBits) }

func (a address) offset() int { return int(a & (maxExtentSize - 1)) }

// heap hands out the bytes of one extent after another, in order. It never fills
// a hole, so it needs no record of where the holes are: it only counts them, and
// frees an extent once nothing in it is live.
type heap struct {
	allocPages allocFunc
	extents    []*extent // Nil where vacant.
	open       *extent   // The one being filled, or nil.

	live    int64
	garbage int64 // Freed, but in an extent that is still in use.
	freed   int64 // Since takeFreed.
	victims int
}

// extent is one run of pages. Its size is a power of two, so it has huge pages if it is as large as one.
type extent struct {
	mem   []byte
	start address
	top   int // The bytes below were handed out.
	live  int
	// victim says that compaction is moving everything out.
	victim bool
}

func (x *extent) garbage() int { return x.top - x.live }

func (x *extent) huge() bool { return len(x.mem) >= hugePageSize }

func (x *extent) resident() int {
	if x.huge() {
		return roundUp(x.top, hugePageSize)
	}
	return roundUp(x.top, os.Getpagesize())
}

// alloc returns 1 to minExtentSize bytes. It moves nothing.
func (h *heap) alloc(size int) (address, []byte, error) {
	if h.open == nil || size > len(h.open.mem)-h.open.top {
		if err := h.openExtent(); err != nil {
			return 0, nil, err
		}
	}
	x := h.open
	offset := x.top
	x.top += size
	x.live += size
	h.live += int64(size)
	return x.start + address(offset), x.mem[offset:x.top], nil
}

func (h *heap) openExtent() error {
	index := slices.Index(h.extents, nil)
	if index < 0 {
		if index = len(h.extents); index == maxExtents {
			return errHeapFull
		}
		h.extents = append(h.extents, nil)
	}
	size := min(max(h.live/livePerExtent, minExtentSize), maxExtentSize)
	mem, err := h.allocPages(1 << (bits.Len64(uint64(size)) - 1))
	if err != nil {
		return err
	}
	x := &extent{mem: mem, start: address(index) << offsetBits}
	h.seal()
	h.extents[index], h.open = x, x
	return nil
}

// seal stops filling the open extent.
func (h *heap) seal() {
	x := h.open
	h.open = nil
	if x != nil && x.live == 0 {
		h.drop(x)
	}
}

// from returns the memory from an address to the end of its extent.
func (h *heap) from(at address) []byte { return h.extents[at.extent()].mem[at.offset():] }

// free gives back all or part of what alloc returned at an address.
func (h *heap) free(at address, size int) {
	h.freed += int64(size)
	h.release(at, size)
}

func (h *heap) release(at address, size int) {
	x := h.extents[at.extent()]
	x.live -= size
	h.live -= int64(size)
	h.garbage += int64(size)
	if x.live == 0 && x != h.open {
		h.drop(x)
	}
}

// takeFreed returns how many bytes were freed since it was last called.
func (h *heap) takeFreed() int64 {
	freed := h.freed
	h.freed = 0
	return freed
}

// move copies an allocation to the open extent, and releases the original.
func (h *heap) move(from address, size int) (address, []byte, error) {
	to, mem, err := h.alloc(size)
	if err != nil {
		return 0, nil, err
	}
	copy(mem, h.from(from))
	h.release(from, size)
	return to, mem, nil
}

// condemn makes an extent a victim, which gains nothing more and so empties.
func (h *heap) condemn(x *extent) {
	x.victim = true
	h.victims++
	if x == h.open {
		h.seal()
	}
}

func (h *heap) inVictim(at address) bool { return h.extents[at.extent()].victim }

func (h *heap) drop(x *extent) {
	offheap.Free(x.mem)
	h.extents[x.start.extent()] = nil
	h.garbage -= int64(x.garbage())
	if x.victim {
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
	for _, x := range h.extents {
		if x != nil {
			total += int64(x.resident())
		}
	}
	return total
}

func (h *heap) close() {
	for _, x := range h.extents {
		if x != nil {
			offheap.Free(x.mem)
		}
	}
}

func roundUp(n, powerOfTwo int) int { return (n + powerOfTwo - 1) &^ (powerOfTwo - 1) }

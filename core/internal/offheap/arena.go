package offheap

import (
	"cmp"
	"os"
	"slices"
	"sync"
	"unsafe"

	"github.com/tidwall/btree"
)

const (
	// HugePageSize is the size of a huge page on the usual systems.
	HugePageSize = 2 << 20
	// usedPerWasted decides who gets huge pages: those for whom rounding up to them wastes at most a sixteenth.
	usedPerWasted = 16

	minRegionSize = 64 << 20
	// mappedPerRegion makes a new region a quarter as large as all others together. So a terabyte takes about 40.
	mappedPerRegion = 4
)

// Advice on huge pages that covered only a part of a mapping would split it. So each kind of page has its own arena.
var (
	smallPages = newArena(kernel, os.Getpagesize(), AvoidHugePages)
	hugePages  = newArena(kernel, HugePageSize, PreferHugePages)
)

// Alloc returns size bytes of zeroed memory, where size is at least 1. Their capacity is size rounded up to whole
// pages, which are huge ones if that wastes little. A page takes RAM only once it is touched.
//
// All allocations of the process share a few large mappings, however many there are and in whatever order they
// are freed. It is safe for concurrent use.
func Alloc(size int) ([]byte, error) {
	if roundUp(size, HugePageSize)-size <= size/usedPerWasted {
		return hugePages.alloc(size)
	}
	return smallPages.alloc(size)
}

// Free gives the RAM of what Alloc returned back to the system. The slice may have any length, but must have the
// same start and capacity. It must not be touched afterwards.
func Free(mem []byte) {
	if !hugePages.free(mem) && !smallPages.free(mem) {
		panic("offheap: free of memory that Alloc did not return")
	}
}

// arena hands out runs of pages from its regions, each from the smallest hole that is large enough.
type arena struct {
	system   system
	pageSize int
	advise   func(mapping []byte)

	mu      sync.Mutex
	regions []*region
	// The same holes are in both trees. No two holes of a region touch.
	bySize, byAddress *btree.BTreeG[hole]
}

// region is one mapping. It is unmapped once nothing in it is in use.
type region struct {
	mapping []byte
	pages   []byte // The part of mapping that is aligned to the arena's pages.
}

// hole is a run of free pages, which take no RAM and read as zeros.
type hole struct {
	region *region
	start  uintptr
	size   int
}

func (h hole) end() uintptr { return h.start + uintptr(h.size) }

func newArena(s system, pageSize int, advise func(mapping []byte)) *arena {
	options := btree.Options{NoLocks: true}
	return &arena{
		system: s, pageSize: pageSize, advise: advise,
		bySize: btree.NewBTreeGOptions(func(a, b hole) bool {
			return cmp.Or(cmp.Compare(a.size, b.size), cmp.Compare(a.start, b.start)) < 0
		}, options),
		byAddress: btree.NewBTreeGOptions(func(a, b hole) bool { return a.start < b.start }, options),
	}
}

func (a *arena) alloc(length int) ([]byte, error) {
	size := roundUp(length, a.pageSize)
	a.mu.Lock()
	defer a.mu.Unlock()
	h, found := a.smallestHole(size)
	if found {
		defer a.removeHole(h) // This comes last, since a tree that becomes empty loses its memory.
	} else {
		r, err := a.addRegion(size)
		if err != nil {
			return nil, err
		}
		h = hole{region: r, start: addressOf(r.pages), size: len(r.pages)}
	}
	if h.size > size {
		a.addHole(hole{region: h.region, start: h.start + uintptr(size), size: h.size - size})
	}
	return h.region.pages[h.start-addressOf(h.region.pages):][:length:size], nil
}

// addRegion maps at least so many bytes. It asks for less and less while the system refuses.
func (a *arena) addRegion(least int) (*region, error) {
	mapped := 0
	for _, r := range a.regions {
		mapped += len(r.pages)
	}
	slack := a.pageSize - os.Getpagesize() // The system aligns only to its usual pages.
	for wanted := max(mapped/mappedPerRegion, minRegionSize); ; wanted /= 2 {
		size := max(roundUp(wanted, a.pageSize), least)
		mapping, err := a.system.newMapping(size + slack)
		if err == nil {
			a.advise(mapping)
			r := &region{mapping: mapping, pages: mapping[-addressOf(mapping)&uintptr(a.pageSize-1):][:size]}
			a.regions = append(a.regions, r)
			return r, nil
		}
		if size == least {
			return nil, err
		}
	}
}

// free reports false, and does nothing, if the memory is not the arena's.
func (a *arena) free(mem []byte) bool {
	mem = mem[:cap(mem)]
	r := a.regionOf(addressOf(mem))
	if r == nil {
		return false
	}
	// This is the slow part, so it runs without the lock. It fails for pages that are locked into RAM.
	if a.system.discard(mem) != nil {
		for page := range slices.Chunk(mem, a.pageSize) {
			clear(page)
		}
	}
	if a.reclaim(hole{region: r, start: addressOf(mem), size: len(mem)}) {
		a.system.endMapping(r.mapping)
	}
	return true
}

func (a *arena) regionOf(address uintptr) *region {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, r := range a.regions {
		if address-addressOf(r.pages) < uintptr(len(r.pages)) {
			return r
		}
	}
	return nil
}

// reclaim joins a new hole with its neighbours. If that frees its whole region, it forgets the region and reports so.
func (a *arena) reclaim(h hole) (regionIsFree bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if before, ok := a.holeBefore(h); ok && before.region == h.region && before.end() == h.start {
		a.removeHole(before)
		h.start, h.size = before.start, before.size+h.size
	}
	if after, ok := a.byAddress.Get(hole{start: h.end()}); ok && after.region == h.region {
		a.removeHole(after)
		h.size += after.size
	}
	if h.size < len(h.region.pages) {
		a.addHole(h)
		return false
	}
	a.regions = slices.DeleteFunc(a.regions, func(r *region) bool { return r == h.region })
	return true
}

func (a *arena) addHole(h hole) {
	a.bySize.Set(h)
	a.byAddress.Set(h)
}

func (a *arena) removeHole(h hole) {
	a.bySize.Delete(h)
	a.byAddress.Delete(h)
}

func (a *arena) smallestHole(least int) (result hole, found bool) {
	a.bySize.Ascend(hole{size: least}, func(h hole) bool {
		result, found = h, true
		return false
	})
	return result, found
}

func (a *arena) holeBefore(other hole) (result hole, found bool) {
	a.byAddress.Descend(other, func(h hole) bool {
		result, found = h, true
		return false
	})
	return result, found
}

func addressOf(mem []byte) uintptr { return uintptr(unsafe.Pointer(unsafe.SliceData(mem))) }

func roundUp(n, powerOfTwo int) int { return (n + powerOfTwo - 1) &^ (powerOfTwo - 1) }

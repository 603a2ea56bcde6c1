package versions

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/ramkeep/ramkeep/core"
)

// directory leads from the keys of pages to their numbers. A Go map took a tenth of the time of
// scattered updates. Fibonacci hashing spreads consecutive keys without collisions, so a look-up
// mostly reads one slot.
type directory struct {
	slots []slot // At most half are used. Their number is a power of two.
	count int
}

// slot is empty if its number is 0.
type slot struct {
	key    core.ChunkID
	number uint32
}

const slotBytes = 16

// find returns the slot of a key, or the empty one in which it belongs.
func (d *directory) find(key core.ChunkID) *slot {
	mask := uint64(len(d.slots) - 1)
	for i := uint64(key) * 0x9e3779b97f4a7c15 >> bits.LeadingZeros64(mask); ; i++ {
		if s := &d.slots[i&mask]; s.key == key || s.number == 0 {
			return s
		}
	}
}

func (d *directory) get(key core.ChunkID) uint32 {
	if d.count == 0 {
		return 0
	}
	return d.find(key).number
}

func (d *directory) add(key core.ChunkID, number uint32) {
	if d.count++; 2*d.count > len(d.slots) {
		old := d.slots
		d.slots = make([]slot, max(2*len(old), 16))
		for _, s := range old {
			if s.number != 0 {
				*d.find(s.key) = s
			}
		}
	}
	*d.find(key) = slot{key, number}
}

func (d *directory) clear() {
	clear(d.slots)
	d.count = 0
}

// sorted returns the slots in use, by key.
func (d *directory) sorted() []slot {
	used := slices.DeleteFunc(slices.Clone(d.slots), func(s slot) bool { return s.number == 0 })
	slices.SortFunc(used, func(a, b slot) int { return cmp.Compare(a.key, b.key) })
	return used
}

package secondary

import (
	"math"
	"slices"
	"sync"

	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/wake"
)

const (
	// maxOpen bounds both the space left unfilled and the search for witnesses
	// after a crash.
	maxOpen = 3
	noSlot  = -1
)

// table says which segment is in which slot, and decides where frames go. It
// does no I/O.
type table struct {
	segmentSize int64
	slots       []format.Segment // Number is 0 in a slot without a segment.
	open        []int            // Slots of the open segments.
	// held slots have no segment, but are not free: reorganization is filling
	// them, or the last durable checkpoint still lists what they had.
	held       []int
	nextNumber uint64
	segments   int
	used       int64
}

// tableLock guards a table. Lock takes both of its parts, and either part alone keeps
// the table from changing. Only changing may be held during I/O, so a reader that
// takes reading alone never waits for the device.
type tableLock struct {
	changing wake.Mutex
	reading  sync.Mutex
}

func (l *tableLock) Lock() {
	l.changing.Lock()
	l.reading.Lock()
}

func (l *tableLock) Unlock() {
	l.reading.Unlock()
	l.changing.Unlock()
}

// choose returns the slot for a frame of want bytes, of which the first need
// bytes cannot be split off, and the room there. The slot is free or holds an
// open segment. It keeps within the reserved size of the log if it can.
func (t *table) choose(need, want, budget, reserved int64) (slot int, room int64) {
	roomIn := func(slot int) int64 { return min(t.room(slot), reserved-t.end(slot)) }
	tightest, roomiest, free := noSlot, noSlot, t.lowestFree()
	for _, slot := range t.open {
		room := roomIn(slot)
		if room >= want && (tightest == noSlot || room < roomIn(tightest)) {
			tightest = slot
		}
		if room >= need && (roomiest == noSlot || room > roomIn(roomiest)) {
			roomiest = slot
		}
	}
	mayOpen := len(t.open) < maxOpen && t.start(free) < budget && roomIn(free) >= min(want, t.segmentSize)
	switch {
	case mayOpen && (want >= t.segmentSize/4*3 || tightest == noSlot):
		slot = free
	case tightest != noSlot:
		slot = tightest
	case roomiest != noSlot:
		slot = roomiest
	case roomIn(free) >= need:
		slot = free
	default:
		return t.choose(need, want, budget, math.MaxInt64)
	}
	return slot, roomIn(slot)
}

func (t *table) at(slot int) format.Segment {
	if slot < len(t.slots) {
		return t.slots[slot]
	}
	return format.Segment{}
}

func (t *table) room(slot int) int64 { return t.segmentSize - t.at(slot).Used }

// start returns where a slot begins in the log.
func (t *table) start(slot int) int64 { return int64(slot) * t.segmentSize }

// end returns where a slot's next frame would begin.
func (t *table) end(slot int) int64 { return t.start(slot) + t.at(slot).Used }

// taken returns the bytes of slots that the writer cannot fill.
func (t *table) taken() int64 {
	bytes := int64(t.segments+len(t.held)) * t.segmentSize
	for _, slot := range t.open {
		bytes -= t.room(slot)
	}
	return bytes
}

func (t *table) lowestFree() int {
	slot := 0
	for slot < len(t.slots) && t.slots[slot].Number != 0 || slices.Contains(t.held, slot) {
		slot++
	}
	return slot
}

// add puts a segment in its slot, which has none.
func (t *table) add(s format.Segment) {
	for len(t.slots) <= s.Slot {
		t.slots = append(t.slots, format.Segment{})
	}
	t.slots[s.Slot] = s
	t.nextNumber = max(t.nextNumber, s.Number+1)
	t.segments++
	t.used += s.Used
	if s.Open {
		t.open = append(t.open, s.Slot)
	}
}

// remove takes a sealed segment out of its slot.
func (t *table) remove(slot int) {
	t.segments--
	t.used -= t.slots[slot].Used
	t.slots[slot] = format.Segment{}
	for len(t.slots) > 0 && t.slots[len(t.slots)-1].Number == 0 {
		t.slots = t.slots[:len(t.slots)-1]
	}
}

// extend accounts for a frame appended to an open segment.
func (t *table) extend(slot int, size int64, entries format.Band) {
	t.slots[slot].Used += size
	t.used += size
	addAge(&t.slots[slot].Ages, entries)
	if t.room(slot) == 0 {
		t.seal(slot)
	}
}

// limitOpen seals the fullest segments while too many are open.
func (t *table) limitOpen() {
	for len(t.open) > maxOpen {
		t.seal(slices.MinFunc(t.open, func(a, b int) int { return int(t.room(a) - t.room(b)) }))
	}
}

func (t *table) seal(slot int) {
	t.slots[slot].Open = false
	t.open = without(t.open, slot)
}

func (t *table) list() []format.Segment {
	return slices.DeleteFunc(slices.Clone(t.slots), func(s format.Segment) bool { return s.Number == 0 })
}

func without(slots []int, slot int) []int {
	return slices.DeleteFunc(slots, func(other int) bool { return other == slot })
}

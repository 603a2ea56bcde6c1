package secondary

import (
	"slices"

	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

// maxOpen bounds both the space left unfilled and the search for witnesses
// after a crash.
const maxOpen = 3

// table says which segment is in which slot, and decides where frames go. It
// does no I/O.
type table struct {
	segmentSize int64
	slots       []format.Segment // Number is 0 in a free slot.
	open        []int            // Slots of the open segments.
	nextNumber  uint64
	segments    int
	used        int64
}

// choose returns the slot for a frame of want bytes, of which the first need
// bytes cannot be split off. The slot is free or holds an open segment.
func (t *table) choose(need, want, budget int64) int {
	mayOpen := len(t.open) < maxOpen && int64(t.segments)*t.segmentSize < budget
	if mayOpen && want >= t.segmentSize/4*3 {
		return t.lowestFree()
	}
	tightest, roomiest := -1, -1
	for _, slot := range t.open {
		room := t.room(slot)
		if room >= want && (tightest < 0 || room < t.room(tightest)) {
			tightest = slot
		}
		if room >= need && (roomiest < 0 || room > t.room(roomiest)) {
			roomiest = slot
		}
	}
	switch {
	case tightest >= 0:
		return tightest
	case !mayOpen && roomiest >= 0:
		return roomiest
	default:
		return t.lowestFree()
	}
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

func (t *table) lowestFree() int {
	slot := 0
	for t.at(slot).Number != 0 {
		slot++
	}
	return slot
}

// add puts a segment in its slot, which is free.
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

// extend accounts for a frame appended to an open segment.
func (t *table) extend(slot int, size int64) {
	t.slots[slot].Used += size
	t.used += size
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
	t.open = slices.DeleteFunc(t.open, func(open int) bool { return open == slot })
}

func (t *table) list() []format.Segment {
	return slices.DeleteFunc(slices.Clone(t.slots), func(s format.Segment) bool { return s.Number == 0 })
}

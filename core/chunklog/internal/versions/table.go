// Package versions keeps track of each chunk's latest version on a backup
// server: in RAM for the open epoch, and in the zone's version log for all
// earlier ones.
package versions

import (
	"maps"
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

const (
	groupSize  = 16
	pageGroups = 32
	pageSize   = groupSize * pageGroups

	// blockItems is how many groups or pages are allocated at a time.
	blockItems = 64
	// Both a group and a page have itemBytes, and a page about mapBytes in the map.
	itemBytes = 128
	mapBytes  = 32
)

// group holds the versions of neighbouring IDs, which tend to be written together.
type group [groupSize]format.Version

// page has the number, or 0, of each group in a range of IDs. The pages of a whole
// zone fit in a processor's cache, so a look-up misses it only for the group.
type page [pageGroups]uint32

// slab numbers its items from 1, and never moves them.
type slab[T group | page] struct {
	blocks []*[blockItems]T
	count  uint32
}

func (s *slab[T]) at(number uint32) *T {
	return &s.blocks[(number-1)/blockItems][(number-1)%blockItems]
}

func (s *slab[T]) add() uint32 {
	if int(s.count) == len(s.blocks)*blockItems {
		s.blocks = append(s.blocks, new([blockItems]T))
	}
	s.count++
	var zero T
	*s.at(s.count) = zero
	return s.count
}

// Table maps chunk IDs to versions. The zero value is empty. It is not safe for
// concurrent use, not even for reading.
type Table struct {
	directory map[core.ChunkID]uint32 // From ID / pageSize to the page's number.
	pages     slab[page]
	groups    slab[group]

	// The group and page that were last used, by ID / groupSize and ID / pageSize.
	groupKey, pageKey core.ChunkID
	group             *group
	page              *page
	none              format.Version
}

// Get returns a chunk's version, or 0.
func (t *Table) Get(id core.ChunkID) format.Version { return *t.find(id) }

// find returns the place of a chunk's version, or one that holds 0 and must stay so.
func (t *Table) find(id core.ChunkID) *format.Version {
	if (id/groupSize != t.groupKey || t.group == nil) && !t.seek(id, false) {
		return &t.none
	}
	return &t.group[id%groupSize]
}

// Cell returns the place of a chunk's version, adding one that holds 0.
func (t *Table) Cell(id core.ChunkID) *format.Version {
	if id/groupSize != t.groupKey || t.group == nil {
		t.seek(id, true)
	}
	return &t.group[id%groupSize]
}

// seek makes a chunk's group the last used, unless it is missing and not to be added.
func (t *Table) seek(id core.ChunkID, add bool) bool {
	if key := id / pageSize; key != t.pageKey || t.page == nil {
		number := t.directory[key]
		if number == 0 {
			if !add {
				return false
			}
			if t.directory == nil {
				t.directory = map[core.ChunkID]uint32{}
			}
			number = t.pages.add()
			t.directory[key] = number
		}
		t.pageKey, t.page = key, t.pages.at(number)
	}
	number := &t.page[id/groupSize%pageGroups]
	if *number == 0 {
		if !add {
			return false
		}
		*number = t.groups.add()
	}
	t.groupKey, t.group = id/groupSize, t.groups.at(*number)
	return true
}

// SetRun gives a run's chunks its version.
func (t *Table) SetRun(r format.Run) {
	for i := range core.ChunkID(r.Count) {
		*t.Cell(r.First + i) = r.Version
	}
}

// Bytes returns the memory that the table holds.
func (t *Table) Bytes() int64 {
	return int64(len(t.groups.blocks)*itemBytes+len(t.pages.blocks)*(itemBytes+mapBytes)) * blockItems
}

// Clear empties the table and keeps its memory.
func (t *Table) Clear() {
	clear(t.directory)
	t.pages.count, t.groups.count, t.page, t.group = 0, 0, nil, nil
}

// Live counts the chunks that are not deleted.
func (t *Table) Live() int {
	live := 0
	for i := range t.groups.count {
		for _, v := range t.groups.at(i + 1) {
			if v != 0 && !v.Deleted() {
				live++
			}
		}
	}
	return live
}

// Runs yields the table's versions as runs, in ascending order of ID.
func (t *Table) Runs(yield func(format.Run) bool) {
	var run format.Run
	for first, versions := range t.allGroups {
		for i, v := range versions {
			switch id := first + core.ChunkID(i); {
			case v == 0:
			case v == run.Version && id == run.First+core.ChunkID(run.Count) && run.Count < format.MaxRun:
				run.Count++
			case run.Count > 0 && !yield(run):
				return
			default:
				run = format.Run{First: id, Count: 1, Version: v}
			}
		}
	}
	if run.Count > 0 {
		yield(run)
	}
}

// allGroups yields each group with its first ID, in ascending order.
func (t *Table) allGroups(yield func(core.ChunkID, *group) bool) {
	for _, key := range slices.Sorted(maps.Keys(t.directory)) {
		for i, number := range t.pages.at(t.directory[key]) {
			if number != 0 && !yield(key*pageSize+core.ChunkID(i)*groupSize, t.groups.at(number)) {
				return
			}
		}
	}
}

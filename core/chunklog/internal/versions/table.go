// Package versions keeps track of each chunk's latest version on a backup
// server: in RAM for the open epoch, and in the zone's version log for all
// earlier ones.
package versions

import (
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

const (
	groupSize  = 16
	pageGroups = 32
	pageSize   = groupSize * pageGroups
)

// group holds the versions of neighbouring IDs, which tend to be written together.
type group [groupSize]format.Version

// page has the number, or 0, of each group in a range of IDs. The pages of a whole
// zone fit in a processor's cache, so a look-up misses it only for the group.
type page [pageGroups]uint32

// Table maps chunk IDs to versions. The zero value is empty. It is not safe for
// concurrent use, not even for reading.
type Table struct {
	directory directory // By ID / pageSize.
	pages     slab[page]
	groups    slab[group]

	// The group and page that were last used, by ID / groupSize and ID / pageSize.
	groupKey, pageKey core.ChunkID
	group             *group
	page              *page
	none              format.Version
	fetched           format.Version // Keeps the fetching from being optimized away.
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
		number := t.directory.get(key)
		if number == 0 {
			if !add {
				return false
			}
			number = t.pages.add()
			t.directory.add(key, number)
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

// Fetch brings the version of a chunk, and those of the next few, into the cache. Nothing waits for
// it, so the misses of calls in a row overlap.
func (t *Table) Fetch(id core.ChunkID) {
	if t.seek(id, false) {
		t.fetch(t.group)
	}
	if t.seek(id+groupSize/2, false) {
		t.fetched += t.group[0]
	}
}

func (t *Table) fetch(g *group) { t.fetched += g[0] + g[groupSize-1] }

// FetchAll is Fetch for each run of consecutive IDs.
func (t *Table) FetchAll(entries []format.Entry) {
	var next core.ChunkID
	for i := range entries {
		id := entries[i].ID
		if id != next {
			t.Fetch(id)
		}
		next = id + 1
	}
}

// SetRun gives a run's chunks its version.
func (t *Table) SetRun(r format.Run) {
	for id, left := r.First, int(r.Count); left > 0; {
		t.seek(id, true)
		cells := t.group[id%groupSize:]
		cells = cells[:min(len(cells), left)]
		for i := range cells {
			cells[i] = r.Version
		}
		id, left = id+core.ChunkID(len(cells)), left-len(cells)
	}
}

// Bytes returns the memory that the table holds.
func (t *Table) Bytes() int64 {
	return t.groups.bytes() + t.pages.bytes() + int64(len(t.directory.slots))*slotBytes
}

// AllowMapping lets a large table lie outside the Go heap. Its owner must then call Free.
func (t *Table) AllowMapping() { t.groups.mayMap = true }

// Free empties the table, and gives up its memory.
func (t *Table) Free() {
	t.groups.free()
	*t = Table{groups: t.groups}
}

// Clear empties the table and keeps its memory.
func (t *Table) Clear() {
	t.directory.clear()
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
	for _, s := range t.directory.sorted() {
		page := t.pages.at(s.number)
		for _, number := range page {
			if number != 0 {
				t.fetch(t.groups.at(number))
			}
		}
		for i, number := range page {
			if number != 0 && !yield(s.key*pageSize+core.ChunkID(i)*groupSize, t.groups.at(number)) {
				return
			}
		}
	}
}

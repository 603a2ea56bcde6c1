// Package versions keeps track of each chunk's latest version on a backup
// server: in RAM for the open epoch, and in the zone's version log for all
// earlier ones.
package versions

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/format"
)

const (
	groupBits = 4
	groupSize = 1 << groupBits
	// blockGroups is how many groups are allocated at a time.
	blockGroups = 64

	groupBytes  = groupSize * 8
	bucketBytes = 16
)

// group holds the versions of neighbouring IDs, which tend to be written
// together: they cost one look-up and share cache lines.
type group [groupSize]format.Version

type bucket struct {
	key uint64
	// index is the group's number plus 1, and 0 in an empty bucket.
	index uint32
}

// Table maps chunk IDs to versions. The zero value is empty. It is not safe for
// concurrent use, not even for reading.
type Table struct {
	buckets []bucket // Open addressing; at most half are in use.
	blocks  []*[blockGroups]group
	groups  uint32

	lastKey uint64
	last    *group
}

// Get returns a chunk's version, or 0.
func (t *Table) Get(id core.ChunkID) format.Version {
	if key := uint64(id) >> groupBits; (key != t.lastKey || t.last == nil) && !t.find(key) {
		return 0
	}
	return t.last[id%groupSize]
}

// Cell returns the place of a chunk's version, adding one that holds 0.
func (t *Table) Cell(id core.ChunkID) *format.Version {
	if key := uint64(id) >> groupBits; key != t.lastKey || t.last == nil {
		t.findOrAdd(key)
	}
	return &t.last[id%groupSize]
}

// SetRun gives a run's chunks its version.
func (t *Table) SetRun(r format.Run) {
	for i := range core.ChunkID(r.Count) {
		*t.Cell(r.First + i) = r.Version
	}
}

// Bytes returns the memory that the table holds.
func (t *Table) Bytes() int64 {
	return int64(len(t.blocks))*blockGroups*groupBytes + int64(len(t.buckets))*bucketBytes
}

// Clear empties the table and keeps its memory.
func (t *Table) Clear() {
	clear(t.buckets)
	t.groups, t.last = 0, nil
}

// Live counts the chunks that are not deleted.
func (t *Table) Live() int {
	live := 0
	for i := range t.groups {
		for _, v := range t.group(i) {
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
	for _, b := range t.sortedBuckets() {
		for i, v := range t.group(b.index - 1) {
			id := core.ChunkID(b.key<<groupBits) + core.ChunkID(i)
			switch {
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

func (t *Table) sortedBuckets() []bucket {
	// In the order of their creation, groups are often sorted already.
	sorted := make([]bucket, t.groups)
	for _, b := range t.buckets {
		if b.index != 0 {
			sorted[b.index-1] = b
		}
	}
	slices.SortFunc(sorted, func(a, b bucket) int { return cmp.Compare(a.key, b.key) })
	return sorted
}

func (t *Table) group(i uint32) *group { return &t.blocks[i/blockGroups][i%blockGroups] }

func (t *Table) find(key uint64) bool {
	if len(t.buckets) == 0 {
		return false
	}
	b := t.probe(key)
	if b.index != 0 {
		t.lastKey, t.last = key, t.group(b.index-1)
	}
	return b.index != 0
}

func (t *Table) findOrAdd(key uint64) {
	if int(t.groups) >= len(t.buckets)/2 {
		t.grow()
	}
	b := t.probe(key)
	if b.index == 0 {
		if int(t.groups) == len(t.blocks)*blockGroups {
			t.blocks = append(t.blocks, new([blockGroups]group))
		}
		*t.group(t.groups) = group{}
		t.groups++
		*b = bucket{key: key, index: t.groups}
	}
	t.lastKey, t.last = key, t.group(b.index-1)
}

// probe returns the bucket that has the key, or the empty one where it belongs.
func (t *Table) probe(key uint64) *bucket {
	// Fibonacci hashing scatters the keys, but for their lowest bits, so that
	// the buckets of neighbouring groups share a cache line.
	const golden, together = 0x9e3779b97f4a7c15, 4
	mask := uint64(len(t.buckets) - 1)
	home := (key/together*golden)>>bits.LeadingZeros64(mask) ^ key%together
	for i := home; ; i++ {
		if b := &t.buckets[i&mask]; b.index == 0 || b.key == key {
			return b
		}
	}
}

func (t *Table) grow() {
	old := t.buckets
	t.buckets = make([]bucket, max(2*len(old), 2*blockGroups))
	for _, b := range old {
		if b.index != 0 {
			*t.probe(b.key) = b
		}
	}
}

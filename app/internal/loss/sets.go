package loss

import (
	"math/bits"
	"slices"

	"github.com/ramkeep/ramkeep/core"
)

// maxBytes bounds the RAM for sets. 40 million sets of three take a fifth of it.
const maxBytes = 1 << 30

// sets holds different sets of nodes, all of one size. They are filed under their
// lowest node, so a trial looks only at those of the nodes that failed.
type sets struct {
	nodes, size int
	buckets     []bucket // by node
	bytes       int
	// ends holds, by node, how many sets its bucket and the lower ones have.
	ends []int

	table []int32 // scratch space for compact
}

// bucket holds sets with the same lowest node, without that node.
type bucket struct {
	rests []core.NodeID // size-1 for each set
	count int
	// room is the count at which duplicates are next removed. Doing that for a
	// bucket at a time stays in the CPU's cache, as one table of all sets would not.
	room int
}

func newSets(nodes, size int) *sets {
	return &sets{nodes: nodes, size: size, buckets: make([]bucket, nodes+1)}
}

// add takes the nodes of a set in ascending order.
func (s *sets) add(sorted []core.NodeID) {
	b := &s.buckets[sorted[0]]
	if b.count == b.room {
		s.compact(b)
		if room := b.count + b.count/2 + 64; room > b.room {
			const idSize = 2
			s.bytes += (room - b.room) * (s.size - 1) * idSize
			b.room, b.rests = room, append(make([]core.NodeID, 0, room*(s.size-1)), b.rests...)
		}
	}
	b.rests = append(b.rests, sorted[1:]...)
	b.count++
}

// finish must come between the last add and the first question.
func (s *sets) finish() {
	total := 0
	for i := range s.buckets {
		s.compact(&s.buckets[i])
		total += s.buckets[i].count
		s.ends = append(s.ends, total)
	}
}

func (s *sets) rest(b *bucket, i int) []core.NodeID { return b.rests[i*(s.size-1):][:s.size-1] }

// compact removes a bucket's duplicates, with a hash table of the kept sets'
// indexes plus one.
func (s *sets) compact(b *bucket) {
	width := bits.Len(uint(b.count)) + 1
	s.table = slices.Grow(s.table[:0], 1<<width)[:1<<width]
	clear(s.table)
	kept := 0
	for i := range b.count {
		rest := s.rest(b, i)
		var hash uint64
		for _, node := range rest {
			hash = (bits.RotateLeft64(hash, 32) ^ uint64(node)) * 0x9e3779b97f4a7c15
		}
		slot := int(hash >> (64 - width))
		for s.table[slot] != 0 && !slices.Equal(rest, s.rest(b, int(s.table[slot])-1)) {
			slot = (slot + 1) & (len(s.table) - 1)
		}
		if s.table[slot] == 0 {
			copy(s.rest(b, kept), rest)
			kept++
			s.table[slot] = int32(kept)
		}
	}
	b.count, b.rests = kept, b.rests[:kept*(s.size-1)]
}

func (s *sets) count() int { return s.ends[s.nodes] }

// at returns the ith set, as its lowest node and the others.
func (s *sets) at(i int) (core.NodeID, []core.NodeID) {
	lowest, _ := slices.BinarySearch(s.ends, i+1)
	return core.NodeID(lowest), s.rest(&s.buckets[lowest], i-s.ends[lowest-1])
}

// lost counts the sets whose nodes have all failed, up to limit. It also returns
// how many sets it looked at.
func (s *sets) lost(f *failure, limit int) (lost, looked int) {
	for _, lowest := range f.nodes {
		b := &s.buckets[lowest]
		for i := range b.count {
			if !f.hasAll(s.rest(b, i)) {
				continue
			}
			if lost++; lost == limit {
				return lost, looked + i
			}
		}
		looked += b.count
	}
	return lost, looked
}

package plan

import (
	"math/bits"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/names"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
)

// partitionsPerMaster lets a master's names be recovered in parallel, and be spread evenly. More
// would make each write to a disk smaller.
const partitionsPerMaster = 4

func masters(s *directory.State) (nodes []core.NodeID) {
	for _, m := range s.Members() {
		if s.CanOwn(m.ID) {
			nodes = append(nodes, m.ID)
		}
	}
	return nodes
}

// Partitions returns, up to a limit, records for the slots that no partition has. They are dealt
// to the masters in turn. It returns none if no master is up.
func Partitions(s *directory.State, limit int, birth func() uint64) (zones []*directory.Zone) {
	nodes := masters(s)
	id, ok := s.NextZoneID(0)
	if len(nodes) == 0 || !ok {
		return nil
	}
	width := core.ChunkID(max(core.Slots>>bits.Len(uint(partitionsPerMaster*len(nodes)-1)), 1)) * names.Place(1)
	for rest := names.Space; len(zones) < limit && rest.First <= rest.Last; id++ {
		first, ok := s.Tree.FirstGap(rest)
		if !ok {
			break
		}
		r := s.Tree.Gap(core.Range{First: first, Last: first | (width - 1)}, first)
		owner, _ := s.Process(nodes[int(id.Number())%len(nodes)])
		zones = append(zones, &directory.Zone{ID: id, Shape: replica.Shape{Birth: birth(), Range: r}, Owner: owner, Term: 1, Version: 1})
		rest.First = r.Last + 1
	}
	return zones
}

// Coarse returns the upper half of the widest piece of slots, if the partitions are too few to be
// spread over the masters.
func Coarse(s *directory.State) (zone core.ZoneID, half core.Range, ok bool) {
	var widest directory.Piece
	count := 0
	for p := range s.Tree.Within(names.Space) {
		if count++; p.Last-p.First > widest.Last-widest.First {
			widest = p
		}
	}
	first, last := names.SlotAt(widest.First), names.SlotAt(widest.Last)
	return widest.Zone, names.RangeOf((first+last+1)/2, last), first < last && count < partitionsPerMaster*len(masters(s))
}

// Half returns the slots at one end of a piece that have nearest to half of a partition's weight,
// but no more. It reports false if they would have too little to be worth a split.
func Half(pieces []core.Range, weights []int64) (half core.Range, ok bool) {
	var total, best int64
	for _, weight := range weights {
		total += weight
	}
	for _, p := range pieces {
		first, last := names.SlotAt(p.First), names.SlotAt(p.Last)
		var low, high int64
		for n := 0; n <= last-first; n++ {
			if high += weights[last-n]; high > best && high <= total/2 {
				best, half = high, names.RangeOf(last-n, last)
			}
			if low += weights[first+n]; low > best && low <= total/2 {
				best, half = low, names.RangeOf(first, first+n)
			}
		}
	}
	return half, best > 0 && best >= total/16
}

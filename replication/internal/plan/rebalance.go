package plan

import (
	"cmp"
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
)

// Move gives a zone to another master.
type Move struct {
	Zone core.ZoneID
	To   core.NodeID
}

// Rebalance returns moves that even out the bytes that the masters hold. Each makes
// two masters more alike by a good part of what it costs, so a second run finds none.
func Rebalance(s *directory.State, sizes map[core.ZoneID]int64) []Move {
	type load struct {
		node  core.NodeID
		bytes int64
		zones []core.ZoneID
	}
	byNode := map[core.NodeID]*load{}
	var loads []*load
	for _, m := range s.Members() {
		if s.CanOwn(m.ID) {
			byNode[m.ID] = &load{node: m.ID}
			loads = append(loads, byNode[m.ID])
		}
	}
	for z := range s.Zones() {
		if l := byNode[z.Owner.Node]; l != nil && !z.Pending && sizes[z.ID] > 0 {
			l.bytes, l.zones = l.bytes+sizes[z.ID], append(l.zones, z.ID)
		}
	}

	targets := map[core.ZoneID]core.NodeID{}
	for moved := len(loads) > 1; moved; {
		slices.SortStableFunc(loads, func(a, b *load) int { return cmp.Compare(b.bytes, a.bytes) })
		to := loads[len(loads)-1]
		moved = slices.ContainsFunc(loads, func(from *load) bool {
			best := -1
			for i, id := range from.zones {
				if size := sizes[id]; size+size/2 <= from.bytes-to.bytes && (best < 0 || size > sizes[from.zones[best]]) {
					best = i
				}
			}
			if best < 0 {
				return false
			}
			id := from.zones[best]
			from.bytes, from.zones = from.bytes-sizes[id], slices.Delete(from.zones, best, best+1)
			to.bytes, to.zones, targets[id] = to.bytes+sizes[id], append(to.zones, id), to.node
			return true
		})
	}

	var moves []Move
	for z := range s.Zones() {
		if to, ok := targets[z.ID]; ok && to != z.Owner.Node {
			moves = append(moves, Move{Zone: z.ID, To: to})
		}
	}
	return moves
}

// Retarget gives a zone other backups.
type Retarget struct {
	Zone    core.ZoneID   `json:"zone"`
	Backups []core.NodeID `json:"backups"`
}

// SpreadReplicas returns the zones that should get the backups that the placer would
// give them today, because that evens out the number of replicas on each node. It
// invents no placement of its own, so copysets and racks hold.
func SpreadReplicas(s *directory.State, placement core.Placement) []Retarget {
	held := map[core.NodeID]int{}
	var zones []*directory.Zone
	for z := range s.Zones() {
		for _, b := range z.Backups {
			held[b.Node]++
		}
		if !z.Pending {
			zones = append(zones, z)
		}
	}
	// shift returns how much the sum of the squares of held has grown.
	shift := func(from, to []core.NodeID) (growth int) {
		for _, n := range from {
			growth, held[n] = growth+1-2*held[n], held[n]-1
		}
		for _, n := range to {
			growth, held[n] = growth+1+2*held[n], held[n]+1
		}
		return growth
	}

	var changes []Retarget
	for before := -1; before < len(changes); {
		before = len(changes)
		zones = slices.DeleteFunc(zones, func(z *directory.Zone) bool {
			now, proposed := z.InSync(), placement.Place(z.ID, z.Owner.Node)
			if len(now) != len(z.Backups) || len(proposed) != len(now) {
				return true
			}
			if shift(now, proposed) < 0 {
				changes = append(changes, Retarget{Zone: z.ID, Backups: proposed})
				return true
			}
			shift(proposed, now)
			return false
		})
	}
	return changes
}

// Apply returns the record in which the new backups are to be filled, and the others
// to leave once they are.
func (r Retarget) Apply(z *directory.Zone) *directory.Zone {
	next := z.Next()
	for i, b := range next.Backups {
		next.Backups[i].Leaving = !slices.Contains(r.Backups, b.Node)
	}
	for _, node := range r.Backups {
		if _, listed := next.Backup(node); !listed {
			next.Backups = append(next.Backups, directory.Backup{Node: node})
		}
	}
	return next
}

package plan

import (
	"cmp"
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
)

// Holding is a replica, and the node that has it.
type Holding struct {
	Node  core.NodeID
	Store uint64
	State replica.State
}

// Rebuilt is a zone's record as its replicas tell it.
type Rebuilt struct {
	Zone *directory.Zone
	// Missing is how many of the backups that were last in sync have not been heard
	// from. If one of them went on alone, the record lacks writes.
	Missing int
}

// Rebuild works out a zone's record, without an owner, from one replica or more. In
// sync are those with the highest standing: an owner acknowledges nothing without a
// backup before the others have stored a standing that is higher than that one's.
func Rebuild(holdings []Holding) Rebuilt {
	best := slices.MaxFunc(holdings, func(a, b Holding) int {
		return cmp.Compare(a.State.Label.Standing.Version, b.State.Label.Standing.Version)
	}).State
	standing := best.Label.Standing
	z := &directory.Zone{ID: best.Zone, Shape: best.Label.Shape, Served: standing.Version}
	for _, h := range holdings {
		if label := h.State.Label; label.Shape == z.Shape {
			z.Term, z.Version = max(z.Term, label.Term), max(z.Version, label.Version+1)
			z.Backups = append(z.Backups, directory.Backup{Node: h.Node, InSync: standing.Version != 0 && label.Standing == standing})
		}
	}
	rebuilt := Rebuilt{Zone: z}
	for _, store := range standing.Stores {
		if store != 0 && !slices.ContainsFunc(holdings, func(h Holding) bool { return h.Store == store }) {
			rebuilt.Missing++
		}
	}
	if standing.Version == 0 && slices.ContainsFunc(holdings, func(h Holding) bool { return !h.State.Empty }) {
		// These were being filled from backups that are missing. Some is better than nothing.
		rebuilt.Missing, z.Backups[0].InSync = 1, true
	}
	if standing.Pending || standing.Version == 0 && z.Shape.Depth > 0 {
		z.Pending = true
		rebuilt.Zone = Retire(z)
	}
	return rebuilt
}

// AcceptLoss returns the record with which a zone that cannot be recovered goes on
// from the best replica that is not damaged, or without chunks if there is none.
func AcceptLoss(z *directory.Zone, holdings []Holding) *directory.Zone {
	next := z.GivenTo(directory.Process{})
	next.Backups, next.Declined = nil, nil
	var best *Holding
	for _, h := range holdings {
		if label := h.State.Label; label.Shape == z.Shape {
			next.Term, next.Version = max(next.Term, label.Term+1), max(next.Version, label.Version+1)
			next.Served = max(next.Served, label.Standing.Version)
			if h.State.Damage == "" && (best == nil || label.Mark.Compare(best.State.Label.Mark) > 0) {
				best = &h
			}
		}
	}
	if best != nil {
		next.Backups = []directory.Backup{{Node: best.Node, InSync: true}}
	}
	return next
}

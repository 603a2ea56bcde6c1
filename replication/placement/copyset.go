package placement

import (
	"slices"

	"github.com/ramkeep/ramkeep/core"
)

// CopysetOptions are the settings of [Copyset].
type CopysetOptions struct {
	_ struct{}

	Options

	// ScatterWidth is how many other nodes each node shares copysets with. With
	// R replicas it takes ceil(ScatterWidth / (R-1)) permutations, and at least
	// one. The probability of a loss grows in proportion to their number.
	ScatterWidth int

	// Joins says when a node that is not a founder gets its copysets.
	Joins Joins
}

// Joins is a way to take a new node into the copysets.
type Joins int

const (
	// Batched makes a copyset of new nodes once R have joined, as RAMCloud and
	// DXRAM do. Until then they back up a zone only if they are needed.
	Batched Joins = iota
	// Immediate gives a new node its copysets at once, filled up with older
	// nodes, as HDFS does. That makes R times as many.
	Immediate
)

// Copyset returns a placer that puts each zone on one of a few fixed sets of
// nodes, after Cidon et al. A failed node's place in each of its copysets goes
// to another node, until it joins again.
func Copyset(options CopysetOptions) core.ReplicaPlacer { return copysetPlacer{options} }

type copysetPlacer struct{ options CopysetOptions }

func (p copysetPlacer) Plan(members core.Membership, replicas int) core.Placement {
	l := replay(members, replicas, p.options)
	l.roster.arrange(p.options.Seed)
	return &copysetPlacement{options: p.options.Options, roster: l.roster, replicas: replicas, records: l.records}
}

type copysetPlacement struct {
	options  Options
	roster   *roster
	replicas int
	records  []*record // by node
}

func (p *copysetPlacement) Place(zone core.ZoneID, owner core.NodeID) []core.NodeID {
	d := newDice(p.options.Seed, forZone).with(uint64(zone))
	first, ok := p.firstBackup(zone, owner, &d)
	if !ok {
		return nil
	}
	seats := p.records[first].seats
	if len(seats) == 0 {
		return p.improvise(first, nil, owner)
	}
	start := d.below(len(seats))
	for i := range seats {
		if set := seats[(start+i)%len(seats)]; !set.has(owner) {
			backups := slices.Clone(set.members)
			at := slices.Index(backups, first)
			backups[0], backups[at] = first, backups[0]
			return backups
		}
	}
	return p.improvise(first, seats[0].members, owner)
}

func (p *copysetPlacement) firstBackup(zone core.ZoneID, owner core.NodeID, d *dice) (core.NodeID, bool) {
	if !p.options.DisjunctFirstBackups {
		// Any other choice would put the zone on a set that is not a copyset.
		node, ok := p.roster.find(d, func(node core.NodeID) bool {
			return slices.ContainsFunc(p.records[node].seats, func(set *copyset) bool { return !set.has(owner) })
		})
		if ok {
			return node, true
		}
	}
	return p.roster.firstBackup(zone, owner)
}

// improvise returns backups for a first one that has no copyset without the
// owner: what is left of nearest, and stand-ins. Those do not depend on the zone,
// so that the sets in use stay few.
func (p *copysetPlacement) improvise(first core.NodeID, nearest []core.NodeID, owner core.NodeID) []core.NodeID {
	preferred := append([]core.NodeID{first}, nearest...)
	if len(nearest) == 0 {
		nearest = preferred
	}
	return p.roster.fill(p.replicas, preferred, []core.NodeID{owner}, newDice(p.options.Seed, forStandIn).withNodes(nearest))
}

// Replace moves the zone to the copyset that has most of its surviving backups.
// For a zone that was on a copyset, that is the same one with its new member.
func (p *copysetPlacement) Replace(zone core.ZoneID, owner core.NodeID, backups []core.NodeID, failed core.NodeID) (core.NodeID, bool) {
	v := p.roster.replacing(owner, backups, failed)
	var best core.NodeID
	bestScore := 0
	for _, survivor := range v.chosen {
		for _, set := range p.records[survivor].seats {
			// Of equals, one that the zone can have in full is better.
			score := 2 * set.count(v.chosen)
			if set.count(v.barred) == 0 {
				score++
			}
			if i := slices.IndexFunc(set.members, v.admits); i >= 0 && score > bestScore {
				best, bestScore = set.members[i], score
			}
		}
	}
	if bestScore > 0 {
		return best, true
	}
	d := newDice(p.options.Seed, forReplacement).withNodes(v.chosen)
	if len(v.chosen) == 0 {
		d = d.with(uint64(zone)) // nothing ties these zones together, so spread them
	}
	return v.draw(&d)
}

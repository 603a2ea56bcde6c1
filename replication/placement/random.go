package placement

import "github.com/ramkeep/ramkeep/core"

// Random returns a placer that draws each backup of each zone on its own. It
// spreads a failed node's recovery over the most nodes, and loses data the most
// often.
func Random(options Options) core.ReplicaPlacer { return randomPlacer{options} }

type randomPlacer struct{ options Options }

func (p randomPlacer) Plan(members core.Membership, replicas int) core.Placement {
	r := newRoster(core.Membership{Founders: members.Live()}, p.options.DistinctRacks)
	r.arrange(p.options.Seed)
	return &randomPlacement{options: p.options, roster: r, replicas: replicas}
}

type randomPlacement struct {
	options  Options
	roster   *roster
	replicas int
}

func (p *randomPlacement) Place(zone core.ZoneID, owner core.NodeID) []core.NodeID {
	var preferred []core.NodeID
	if p.options.DisjunctFirstBackups {
		if first, ok := p.roster.firstBackup(zone, owner); ok {
			preferred = []core.NodeID{first}
		}
	}
	return p.roster.fill(p.replicas, preferred, []core.NodeID{owner}, newDice(p.options.Seed, forZone).with(uint64(zone)))
}

func (p *randomPlacement) Replace(zone core.ZoneID, owner core.NodeID, backups []core.NodeID, failed core.NodeID) (core.NodeID, bool) {
	v := p.roster.replacing(owner, backups, failed)
	d := newDice(p.options.Seed, forReplacement).with(uint64(zone)).withNodes(backups)
	return v.draw(&d)
}

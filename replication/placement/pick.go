package placement

import (
	"slices"

	"github.com/ramkeep/ramkeep/core"
)

// probes is how often find guesses before it searches.
const probes = 64

// find returns a random live member that is accepted, or false if none is.
func (r *roster) find(d *dice, accept func(core.NodeID) bool) (core.NodeID, bool) {
	if len(r.live) == 0 {
		return 0, false
	}
	for range probes {
		if node := r.live[d.below(len(r.live))]; accept(node) {
			return node, true
		}
	}
	start := d.below(len(r.live))
	for i := range r.live {
		if node := r.live[(start+i)%len(r.live)]; accept(node) {
			return node, true
		}
	}
	return 0, false
}

// vacancy is the rule for the next node of a set of backups.
type vacancy struct {
	roster *roster
	chosen []core.NodeID // live and distinct
	barred []core.NodeID // distinct
	// newRack is set if the node can, and so must, add a rack to those of chosen.
	newRack bool
}

func (r *roster) vacancy(chosen, barred []core.NodeID) vacancy {
	// Counting spares a search of all nodes for a rack that does not exist.
	elsewhere := len(r.live)
	for i, node := range chosen {
		if !r.sharesRack(node, chosen[:i]) {
			elsewhere -= r.rackSizes[r.nodes[node].rack]
		}
	}
	for _, node := range barred {
		if r.isLive(node) && !r.sharesRack(node, chosen) {
			elsewhere--
		}
	}
	return vacancy{roster: r, chosen: chosen, barred: barred, newRack: elsewhere > 0}
}

func (v *vacancy) admits(node core.NodeID) bool {
	switch {
	case !v.roster.isLive(node) || slices.Contains(v.barred, node):
		return false
	case v.newRack:
		return !v.roster.sharesRack(node, v.chosen)
	default:
		return !slices.Contains(v.chosen, node)
	}
}

// draw returns a random node that the vacancy admits, or false if there is none.
func (v *vacancy) draw(d *dice) (core.NodeID, bool) { return v.roster.find(d, v.admits) }

// fill returns up to size live members in as many racks as possible, none of
// them barred. It takes the preferred ones where it can, and draws the rest.
func (r *roster) fill(size int, preferred, barred []core.NodeID, d dice) []core.NodeID {
	chosen := make([]core.NodeID, 0, min(size, len(r.live)))
	for len(chosen) < cap(chosen) {
		v := r.vacancy(chosen, barred)
		if i := slices.IndexFunc(preferred, v.admits); i >= 0 {
			chosen = append(chosen, preferred[i])
		} else if node, ok := v.draw(&d); ok {
			chosen = append(chosen, node)
		} else {
			break
		}
	}
	return chosen
}

// replacing returns the vacancy that failed leaves among a zone's backups.
func (r *roster) replacing(owner core.NodeID, backups []core.NodeID, failed core.NodeID) vacancy {
	survivors := slices.DeleteFunc(slices.Clone(backups), func(node core.NodeID) bool {
		return node == failed || node == owner || !r.isLive(node)
	})
	// Zones on the same nodes in another order are to get the same replacement.
	slices.Sort(survivors)
	return r.vacancy(slices.Compact(survivors), slices.Compact([]core.NodeID{owner, failed}))
}

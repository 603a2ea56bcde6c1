// Package plan makes the cluster's decisions: who backs a zone up, who recovers it,
// and what moves where. It does no I/O and reads no clock.
package plan

import (
	"slices"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
)

// Condition is what a zone's owner knows of one of its backups.
type Condition struct {
	// Whole says that it has all of the zone, and gets every write.
	Whole bool
	// Out is how long it has been out of reach, refusing or too slow, or 0.
	Out time.Duration
	// Damaged says that its replica is, or is missing.
	Damaged bool
	// Full says that its disk has no room for puts. While it is in sync, the zone takes only deletes.
	Full bool
	// Filling says that it has room, and is being sent what it lacks.
	Filling bool
}

// Situation is what a zone's next backups depend on.
type Situation struct {
	Zone       *directory.Zone
	Roster     *directory.Roster
	Conditions map[core.NodeID]Condition
	// Placement is nil if only the owner's disk may be used.
	Placement core.Placement
	// Shunned are nodes that have failed this zone, though they are up.
	Shunned []core.NodeID
	// A backup that is out is replaced after Patience, or after Urgency if writes
	// have stopped for lack of it.
	Patience, Urgency time.Duration
}

// Backups returns the list that a zone should have next, which is mostly the one that
// it has. Whoever is in sync on it has every acknowledged write, provided that the
// owner waits for those that become so.
func Backups(s Situation) []directory.Backup {
	owner := s.Roster.Member(s.Zone.Owner.Node)
	p := backups{Situation: s, owner: owner, list: slices.Clone(s.Zone.Backups)}
	p.promote()
	p.demote()
	p.demoteFull()
	if p.count(p.sound) < owner.MinReplicas {
		p.Patience = min(p.Patience, p.Urgency)
	}
	p.replace()
	p.trim()
	return p.list
}

type backups struct {
	Situation
	owner *directory.Member
	list  []directory.Backup
}

func (p *backups) count(is func(directory.Backup) bool) (n int) {
	for _, b := range p.list {
		if is(b) {
			n++
		}
	}
	return n
}

// sound reports whether a backup is in sync and can stay so.
func (p *backups) sound(b directory.Backup) bool {
	c := p.Conditions[b.Node]
	return b.InSync && c.Whole && !c.Damaged
}

// failed reports whether a backup is no longer waited for.
func (p *backups) failed(b directory.Backup) bool {
	out := p.Conditions[b.Node].Out
	return out > 0 && (out >= p.Patience || p.Conditions[b.Node].Full) || p.Roster.DiskFailed(b.Node) || p.Roster.Member(b.Node) == nil
}

// leaving reports whether a backup is to go once it is not needed.
func (p *backups) leaving(b directory.Backup) bool {
	m := p.Roster.Member(b.Node)
	return b.Leaving || m == nil || m.Draining || !m.Backup
}

// staying reports whether a backup counts towards the number that is wanted. One whose
// damage cannot be mended while it is the only one in sync does not.
func (p *backups) staying(b directory.Backup) bool {
	c := p.Conditions[b.Node]
	return !p.failed(b) && !p.leaving(b) && !c.Full && (!b.InSync || !c.Damaged)
}

// expected reports whether a backup has failed, but is up, and has not been out for very long.
// The owner's disk does not stand in for it, or one that is slow now and then would cost a
// full copy each time.
func (p *backups) expected(b directory.Backup) bool {
	const patiences = 6
	c := p.Conditions[b.Node]
	return p.failed(b) && !p.leaving(b) && !c.Full && p.Roster.CanBackUp(b.Node) && c.Out < patiences*p.Patience
}

func (p *backups) stayingElsewhere(b directory.Backup) bool {
	return p.staying(b) && b.Node != p.owner.ID
}

// promote puts backups that are whole in sync. One that is full would stop all puts, so it is taken only if
// the zone could not even take deletes without it.
func (p *backups) promote() {
	for _, full := range []bool{false, true} {
		for i, b := range p.list {
			c := p.Conditions[b.Node]
			if c.Whole && !c.Damaged && !p.leaving(b) && c.Full == full && (!full || p.count(p.sound) < p.owner.MinReplicas) {
				p.list[i].InSync = true
			}
		}
	}
}

// demote stops waiting for backups in trouble, if writes can go on without them.
// Otherwise they stay, as nodes from which the zone could be recovered.
func (p *backups) demote() {
	sound := p.count(p.sound)
	for i, b := range p.list {
		if c := p.Conditions[b.Node]; c.Damaged && sound > 0 || c.Out > 0 && sound >= p.owner.MinReplicas {
			p.list[i].InSync = false
		}
	}
}

// demoteFull stops waiting for a backup with a full disk once a successor with room is being filled. Without a
// successor it stays in sync: a zone that loses a replica whenever a disk fills up would trade safety for space,
// and a backup that no longer gets the deletes would never have room again.
func (p *backups) demoteFull() {
	sound := p.count(p.sound)
	coming := p.count(func(b directory.Backup) bool {
		return !p.leaving(b) && (p.sound(b) || !b.InSync && p.Conditions[b.Node].Filling)
	})
	for i, b := range p.list {
		if p.sound(b) && p.Conditions[b.Node].Full && coming > p.owner.Replicas && sound > p.owner.MinReplicas {
			p.list[i].InSync = false
			sound, coming = sound-1, coming-1
		}
	}
}

// replace adds backups at the end, and removes the failed. One that is up stays if
// no other node can take its place, since it would only be picked again.
func (p *backups) replace() {
	asked := slices.Clone(p.Shunned)
	for _, b := range p.list {
		asked = append(asked, b.Node)
	}
	add := func(node core.NodeID) {
		p.list, asked = append(p.list, directory.Backup{Node: node}), append(asked, node)
	}

	if len(p.list) == 0 && p.Placement != nil {
		for _, node := range p.Placement.Place(p.Zone.ID, p.owner.ID) {
			if p.Roster.CanBackUp(node) && !slices.Contains(asked, node) {
				add(node)
			}
		}
	}
	gone := slices.DeleteFunc(slices.Clone(p.list), p.stayingElsewhere)
	for p.count(p.stayingElsewhere) < p.owner.Replicas && p.Placement != nil {
		replaced := p.owner.ID
		if len(gone) > 0 {
			replaced, gone = gone[0].Node, gone[1:]
		}
		node, ok := p.Placement.Replace(p.Zone.ID, p.owner.ID, asked, replaced)
		if !ok && p.count(p.expected) == 0 && len(p.Shunned) > 0 { // Better one of those than none.
			asked, p.Shunned = asked[len(p.Shunned):], nil
			continue
		}
		if !ok || slices.Contains(asked, node) || !p.Roster.CanBackUp(node) {
			break
		}
		add(node)
	}
	short := p.count(p.staying) < p.owner.MinReplicas || p.count(p.staying)+p.count(p.expected) < p.owner.Replicas
	if short && p.Roster.CanBackUp(p.owner.ID) && !slices.Contains(asked, p.owner.ID) {
		add(p.owner.ID)
	}

	enough := p.count(p.stayingElsewhere) >= p.owner.Replicas
	p.list = slices.DeleteFunc(p.list, func(b directory.Backup) bool {
		return !b.InSync && (p.leaving(b) || p.failed(b) && (enough || !p.Roster.CanBackUp(b.Node)))
	})
}

// trim removes the backups that others have made needless.
func (p *backups) trim() {
	settled := p.count(func(b directory.Backup) bool { return p.staying(b) && p.sound(b) })
	if settled >= p.owner.MinReplicas && settled >= min(p.count(p.staying), p.owner.Replicas) {
		p.list = slices.DeleteFunc(p.list, p.leaving)
	}
	var keep []directory.Backup
	for _, b := range p.list {
		if p.stayingElsewhere(b) && p.sound(b) {
			keep = append(keep, b)
		}
	}
	if len(keep) >= p.owner.Replicas {
		p.list = keep[:p.owner.Replicas]
	}
}

// Wanted returns how many backups the nodes that are up allow a zone of an owner.
func Wanted(r *directory.Roster, owner core.NodeID) (total, elsewhere int) {
	replicas := r.Member(owner).Replicas
	for _, m := range r.Members() {
		if m.ID != owner && r.CanBackUp(m.ID) {
			if elsewhere++; elsewhere == replicas {
				return replicas, replicas
			}
		}
	}
	if r.CanBackUp(owner) {
		return elsewhere + 1, elsewhere
	}
	return elsewhere, elsewhere
}

package placement

import (
	"slices"

	"github.com/ramkeep/ramkeep/core"
)

// copyset is a set of nodes that back up zones together.
type copyset struct {
	// hosts are the nodes that it was made for. They stay hosts while dead.
	hosts []core.NodeID
	// members are the live hosts, and guests in the other places. It is empty
	// while all hosts are dead, so that turnover does not pile up copysets.
	members []core.NodeID
}

func (c *copyset) has(node core.NodeID) bool { return slices.Contains(c.members, node) }

func (c *copyset) count(nodes []core.NodeID) (n int) {
	for _, node := range nodes {
		if c.has(node) {
			n++
		}
	}
	return n
}

// layout is the copysets at one point of a history. After each event, all that
// are in use have as many members and racks as the live nodes allow.
type layout struct {
	options  CopysetOptions
	replicas int
	roster   *roster

	permutations []permutation
	sets         []*copyset
	guests       dice

	records []*record // by node; nil until it first joins
	mark    int       // see strangers
}

// record is what a layout knows of one node.
type record struct {
	homes []*copyset    // those that it is a host of
	seats []*copyset    // those that it is a member of
	met   []core.NodeID // the nodes that it has been in a group with
	mark  int
}

// replay returns the layout at the end of a history. Each step depends only on
// those before it, so a longer history keeps what a shorter one decided.
func replay(members core.Membership, replicas int, options CopysetOptions) *layout {
	r := newRoster(members, options.DistinctRacks)
	l := &layout{
		options: options, replicas: replicas, roster: r,
		permutations: make([]permutation, permutationCount(options.ScatterWidth, replicas)),
		guests:       newDice(options.Seed, forGuests),
		records:      make([]*record, len(r.nodes)),
	}
	for _, founder := range r.live {
		l.records[founder] = new(record)
	}
	for i := range l.permutations {
		l.permuteFounders(newDice(options.Seed, forPermutation).with(uint64(i)))
	}
	for _, event := range members.Events {
		if event.Failed {
			l.fail(event.Node)
		} else {
			l.join(event.Member)
		}
	}
	return l
}

func (l *layout) fail(node core.NodeID) {
	if !l.roster.isLive(node) {
		return
	}
	l.roster.fail(node)
	for _, set := range slices.Clone(l.records[node].seats) {
		l.settle(set)
	}
}

func (l *layout) join(member core.Member) {
	r, node := l.roster, member.Node
	if r.isLive(node) {
		if r.nodes[node].rack == r.rackOf(member) {
			return
		}
		l.fail(node)
	}
	r.join(member)
	isNew := l.records[node] == nil
	if isNew {
		l.records[node] = new(record)
	}

	// Only while nodes or racks are scarce can other copysets be waiting for one.
	affected := l.records[node].homes
	if newRack := r.rackSizes[r.nodes[node].rack] == 1; len(r.live) <= l.replicas || newRack && r.liveRacks <= l.replicas {
		affected = l.sets
	}
	for _, set := range affected {
		l.settle(set)
	}
	if isNew {
		l.admit(node)
	}
}

// create adds a copyset, and keeps hosts.
func (l *layout) create(hosts []core.NodeID) {
	set := &copyset{hosts: hosts}
	l.sets = append(l.sets, set)
	for _, host := range hosts {
		l.records[host].homes = append(l.records[host].homes, set)
	}
	l.settle(set)
}

// settle gives a copyset the members that it should have now, with as few
// changes as possible: hosts come first, then the guests that it has.
func (l *layout) settle(set *copyset) {
	var members []core.NodeID
	if slices.ContainsFunc(set.hosts, l.roster.isLive) {
		members = l.complete(slices.Concat(set.hosts, set.members))
	}
	for _, node := range set.members {
		if !slices.Contains(members, node) {
			l.records[node].seats = slices.DeleteFunc(l.records[node].seats, func(other *copyset) bool { return other == set })
		}
	}
	for _, node := range members {
		if !set.has(node) {
			l.records[node].seats = append(l.records[node].seats, set)
		}
	}
	set.members = members
}

// guestChoices is the number of draws for each guest. Taking the least busy of
// them keeps the oldest nodes from collecting a seat for every so many joins.
const guestChoices = 4

// complete returns the members of a copyset: of preferred all that fit, and new
// guests.
func (l *layout) complete(preferred []core.NodeID) []core.NodeID {
	members := make([]core.NodeID, 0, min(l.replicas, len(l.roster.live)))
	for len(members) < cap(members) {
		v := l.roster.vacancy(members, nil)
		if i := slices.IndexFunc(preferred, v.admits); i >= 0 {
			members = append(members, preferred[i])
			continue
		}
		var guests [guestChoices]core.NodeID
		for i := range guests {
			guests[i], _ = v.draw(&l.guests) // nobody is barred, and a live node is left
		}
		members = append(members, slices.MinFunc(guests[:], func(a, b core.NodeID) int {
			return len(l.records[a].seats) - len(l.records[b].seats)
		}))
	}
	return members
}

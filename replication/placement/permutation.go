package placement

import (
	"slices"

	"github.com/ramkeep/ramkeep/core"
)

// permutationCount is ceil(S / (R-1)), and at least 1.
func permutationCount(scatterWidth, replicas int) int {
	if replicas < 2 || scatterWidth < 1 {
		return 1
	}
	return (scatterWidth-1)/(replicas-1) + 1
}

// permutation cuts a sequence of nodes into groups of R consecutive ones, except
// that a node passes over a group that it does not suit.
type permutation struct {
	// waiting holds the groups that are not full yet, oldest first.
	waiting [][]core.NodeID
}

// maxWaiting bounds the groups that a node tries, for when it suits none.
const maxWaiting = 256

// extend appends node to p, and makes a copyset if that fills a group. The node
// starts a new group unless one is free of its rack and suits it.
func (l *layout) extend(p *permutation, node core.NodeID, suits func(group []core.NodeID) bool) {
	i := max(0, len(p.waiting)-maxWaiting)
	for i < len(p.waiting) && (l.roster.sharesRack(node, p.waiting[i]) || !suits(p.waiting[i])) {
		i++
	}
	if i == len(p.waiting) {
		p.waiting = append(p.waiting, nil)
	}
	for _, other := range p.waiting[i] {
		l.records[node].met = append(l.records[node].met, other)
		l.records[other].met = append(l.records[other].met, node)
	}
	if p.waiting[i] = append(p.waiting[i], node); len(p.waiting[i]) == l.replicas {
		l.release(p, i)
	}
}

// release makes a copyset of a waiting group, full or not.
func (l *layout) release(p *permutation, i int) {
	l.create(p.waiting[i])
	p.waiting = slices.Delete(p.waiting, i, i+1)
}

// strangers returns a test for groups in which nobody has been grouped with node
// before. Only those add to its scatter width. It is valid until the next call.
func (l *layout) strangers(node core.NodeID) func([]core.NodeID) bool {
	l.mark++
	for _, other := range l.records[node].met {
		l.records[other].mark = l.mark
	}
	return func(group []core.NodeID) bool {
		return !slices.ContainsFunc(group, func(other core.NodeID) bool { return l.records[other].mark == l.mark })
	}
}

// permuteFounders makes each founder a host of one more copyset.
func (l *layout) permuteFounders(d dice) {
	founders := slices.Clone(l.roster.live)
	d.shuffle(founders)
	var p, rest permutation
	for _, node := range founders {
		l.extend(&p, node, l.strangers(node))
	}
	// Meeting a node twice is better than having more copysets.
	for _, node := range slices.Concat(p.waiting...) {
		l.extend(&rest, node, func([]core.NodeID) bool { return true })
	}
	for _, group := range rest.waiting {
		l.create(group)
	}
}

// admit takes in a node that has joined for the first time.
func (l *layout) admit(node core.NodeID) {
	for i := range l.permutations {
		if l.options.Joins == Immediate {
			l.create([]core.NodeID{node})
			continue
		}
		p := &l.permutations[i]
		l.extend(p, node, l.strangers(node))

		// Nodes that all join in one rack would wait for ever. In the first
		// permutation fewer than R may wait. In the others they also wait for
		// strangers, which takes more groups with each copyset that they have.
		if i == 0 && len(slices.Concat(p.waiting...)) >= l.replicas || len(p.waiting) > min((i+1)*l.replicas*l.replicas, maxWaiting) {
			l.release(p, 0)
		}
	}
}

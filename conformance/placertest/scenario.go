package placertest

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/ramkeep/ramkeep/conformance/internal/suite"
	"github.com/ramkeep/ramkeep/core"
)

// scenario is the arguments of one Plan, and the questions for its Placement.
type scenario struct {
	members  core.Membership
	replicas int
	live     []core.NodeID

	places, replaces []question
}

// scenarios returns the same every time, the simplest first, so that a flaw is
// reported with the shortest history that shows it.
func scenarios() []*scenario {
	random := rand.New(rand.NewPCG(1, 1))
	var all []*scenario
	add := func(members core.Membership, replicas ...int) {
		for _, r := range replicas {
			all = append(all, newScenario(random, members, r))
		}
	}
	for nodes := range 7 {
		add(core.Membership{Founders: members(nodes, 0)}, 3, 1, 2, 5)
		add(core.Membership{Events: joins(members(nodes, 2)...)}, 3, 2)
	}

	five := members(5, 3)
	moved := core.Member{Node: five[0].Node, Rack: "elsewhere"}
	for _, events := range [][]core.MemberEvent{
		failures(2),
		failures(2, 2, 9),
		failures(1, 2, 3, 4, 5),
		joins(five[0], moved),
		slices.Concat(failures(1), joins(five[0])),
		slices.Concat(failures(1, 2, 3, 4, 5), joins(moved, five[3])),
		joins(core.Member{Node: 0}, core.Member{Node: math.MaxUint16}),
	} {
		add(core.Membership{Founders: five, Events: events}, 3)
	}

	for i := range suite.Scaled(12, 5) {
		add(churn(random, 4+2*i, i%5), 1+i%4)
	}
	add(core.Membership{Founders: members(100, 10), Events: failures(7, 70, 100)}, 3)
	return all
}

// members returns nodes 1 to n, dealt into racks if there are any.
func members(n, racks int) []core.Member {
	all := make([]core.Member, n)
	for i := range all {
		all[i].Node = core.NodeID(i + 1)
		if racks > 0 {
			all[i].Rack = string(rune('a' + i%racks))
		}
	}
	return all
}

func joins(members ...core.Member) (events []core.MemberEvent) {
	for _, member := range members {
		events = append(events, core.MemberEvent{Member: member})
	}
	return events
}

func failures(nodes ...core.NodeID) (events []core.MemberEvent) {
	for _, node := range nodes {
		events = append(events, core.MemberEvent{Member: core.Member{Node: node}, Failed: true})
	}
	return events
}

// churn returns a history in which nodes fail and join at random.
func churn(random *rand.Rand, nodes, racks int) core.Membership {
	all := members(nodes, racks)
	history := core.Membership{Founders: all[:random.IntN(nodes)]}
	for range 2 * nodes {
		if member := all[random.IntN(nodes)]; random.IntN(3) == 0 {
			history.Events = append(history.Events, failures(member.Node)...)
		} else {
			history.Events = append(history.Events, joins(member)...)
		}
	}
	return history
}

// outsider is in no history: a master that is not a backup server.
const outsider core.NodeID = 1000

func newScenario(random *rand.Rand, members core.Membership, replicas int) *scenario {
	s := &scenario{members: members, replicas: replicas}
	for _, member := range members.Live() {
		s.live = append(s.live, member.Node)
	}
	known := []core.NodeID{outsider}
	for _, event := range slices.Concat(joins(members.Founders...), members.Events) {
		known = append(known, event.Node)
	}
	slices.Sort(known)
	known = slices.Compact(known)

	for _, i := range random.Perm(len(known))[:min(len(known), suite.Scaled(4, 2))] {
		owner := known[i]
		// The last is a zone that has moved.
		for _, zone := range []core.ZoneID{
			core.NewZoneID(owner, 0), core.NewZoneID(owner, 1),
			core.NewZoneID(owner, math.MaxUint32), core.NewZoneID(outsider+1, random.Uint32()),
		} {
			s.places = append(s.places, question{zone: zone, owner: owner})

			// Under earlier memberships, a zone may have got any backups.
			q := question{zone: zone, owner: owner, replace: true, failed: owner}
			for _, j := range random.Perm(len(known)) {
				if node := known[j]; node != owner && node != outsider && len(q.backups) < replicas {
					q.backups = append(q.backups, node)
				}
			}
			if n := len(q.backups); n > 0 && random.IntN(4) == 0 {
				q.backups = q.backups[:random.IntN(n)]
			} else if n > 0 {
				q.failed = q.backups[random.IntN(n)]
			}
			s.replaces = append(s.replaces, q)
		}
	}
	return s
}

func (s *scenario) questions() []question { return slices.Concat(s.places, s.replaces) }

// liveExcept returns the live members that are not among nodes.
func (s *scenario) liveExcept(nodes ...core.NodeID) []core.NodeID {
	return slices.DeleteFunc(slices.Clone(s.live), func(node core.NodeID) bool { return slices.Contains(nodes, node) })
}

// String gives all that it takes to repeat the Plan.
func (s *scenario) String() string {
	return fmt.Sprintf("replicas: %d\nfounders: %s\nevents:   %s\nlive:     %v",
		s.replicas, describe(joins(s.members.Founders...), ""), describe(s.members.Events, " joins"), s.live)
}

func describe(events []core.MemberEvent, join string) string {
	if len(events) == 0 {
		return "none"
	}
	texts := make([]string, len(events))
	for i, event := range events {
		switch {
		case event.Failed:
			texts[i] = fmt.Sprintf("%d fails", event.Node)
		case event.Rack == "":
			texts[i] = fmt.Sprintf("%d%s", event.Node, join)
		default:
			texts[i] = fmt.Sprintf("%d%s in rack %s", event.Node, join, event.Rack)
		}
	}
	return strings.Join(texts, ", ")
}

func clone(m core.Membership) core.Membership {
	return core.Membership{Founders: slices.Clone(m.Founders), Events: slices.Clone(m.Events)}
}

package placertest_test

import (
	"math/rand/v2"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/ramkeep/ramkeep/conformance/internal/flaw"
	"github.com/ramkeep/ramkeep/conformance/placertest"
	"github.com/ramkeep/ramkeep/core"
)

type (
	node  = core.NodeID
	nodes = []core.NodeID
)

// lowest picks the live members with the lowest IDs. It is correct until one of
// its steps is swapped for a flawed one.
type lowest struct {
	plan    func(*plan, core.Membership) core.Placement
	place   func(p *plan, owner node) nodes
	replace func(p *plan, owner node, backups nodes, failed node) nodes
}

type plan struct {
	lowest
	live     nodes
	replicas int

	// For flaws:
	members core.Membership
	scratch nodes
	calls   atomic.Int64
}

func (l lowest) Plan(members core.Membership, replicas int) core.Placement {
	p := &plan{lowest: l, live: ids(members.Live()), replicas: replicas}
	if l.plan != nil {
		return l.plan(p, members)
	}
	return p
}

func (p *plan) Place(_ core.ZoneID, owner node) nodes {
	if p.place != nil {
		return p.place(p, owner)
	}
	return p.first(p.except(owner))
}

func (p *plan) Replace(_ core.ZoneID, owner node, backups nodes, failed node) (node, bool) {
	free := p.except(append(nodes{owner, failed}, backups...)...)
	if p.replace != nil {
		free = p.replace(p, owner, backups, failed)
	}
	if len(free) == 0 {
		return 0, false
	}
	return free[0], true
}

func (p *plan) except(taken ...node) nodes {
	return slices.DeleteFunc(slices.Clone(p.live), func(n node) bool { return slices.Contains(taken, n) })
}

func (p *plan) first(of nodes) nodes { return of[:min(len(of), p.replicas)] }

func ids(members []core.Member) (all nodes) {
	for _, member := range members {
		all = append(all, member.Node)
	}
	return all
}

func rotated(all nodes, by int) nodes {
	by %= max(1, len(all))
	return slices.Concat(all[by:], all[:by])
}

func ignoresFailures(p *plan, members core.Membership) core.Placement {
	members.Events = slices.DeleteFunc(slices.Clone(members.Events), func(e core.MemberEvent) bool { return e.Failed })
	p.live = ids(members.Live())
	return p
}

func forgetsRejoins(p *plan, members core.Membership) core.Placement {
	for _, event := range members.Events {
		if event.Failed {
			p.live = p.except(event.Node)
		}
	}
	return p
}

func TestCorrectPlacerPasses(t *testing.T) {
	placertest.Run(t, func(*testing.T) core.ReplicaPlacer { return lowest{} })
}

func TestFlawedPlacerFails(t *testing.T) {
	var only plan
	for name, c := range map[string]struct {
		report flaw.Report
		placer lowest
	}{
		"PicksANodeTwice": {
			flaw.Report{Check: "DistinctNodes", Says: `Place\(.*\) returned \[1 1 1\]: node 1 is listed twice`},
			lowest{place: func(p *plan, owner node) nodes { return p.first(slices.Repeat(p.except(owner), 3)) }},
		},
		"PicksTheOwner": {
			flaw.Report{Check: "PlaceAvoidsTheOwner", Says: "the owner must not be its own backup"},
			lowest{place: func(p *plan, _ node) nodes { return p.first(p.except()) }},
		},
		"PicksADeadNode": {
			flaw.Report{Check: "PlaceReturnsLive", Says: `(?s)node 2 is not a live member.*events: +2 fails`},
			lowest{plan: ignoresFailures},
		},
		"PicksTooFew": {
			flaw.Report{Check: "ReplicasOrAll", Says: "too few backups; want 1"},
			lowest{place: func(p *plan, owner node) nodes {
				return slices.DeleteFunc(p.first(p.except()), func(n node) bool { return n == owner })
			}},
		},
		"PicksTooMany": {
			flaw.Report{Check: "ReplicasOrAll", Says: "too many backups; want 1"},
			lowest{place: func(p *plan, owner node) nodes { return p.except(owner) }},
		},
		"ForgetsRejoins": {
			flaw.Report{Check: "ReplicasOrAll", Says: "too few backups"},
			lowest{plan: forgetsRejoins},
		},
		"ReturnsItsOwnSlice": {
			flaw.Report{Check: "BelongsToTheCaller", Says: "before the caller wrote to the slices"},
			lowest{place: func(p *plan, owner node) nodes {
				if !slices.Contains(p.live, owner) {
					return p.first(p.live)
				}
				return p.first(p.except(owner))
			}},
		},
		"ReusesItsResult": {
			flaw.Report{Check: "BelongsToTheCaller", Says: "which later calls changed to"},
			lowest{place: func(p *plan, owner node) nodes {
				p.scratch = append(p.scratch[:0], p.except(owner)...)
				return p.first(p.scratch)
			}},
		},
		"ReplacesWithADeadNode": {
			flaw.Report{Check: "ReplaceReturnsALive", Says: `Replace\(.*is not a live member`},
			lowest{plan: ignoresFailures},
		},
		"ReplacesWithTheOwner": {
			flaw.Report{Check: "ReplaceAvoids", Says: "the owner must not be its own backup"},
			lowest{replace: func(p *plan, _ node, backups nodes, _ node) nodes { return p.except(backups...) }},
		},
		"ReplacesWithABackup": {
			flaw.Report{Check: "ReplaceAvoids", Says: "is a backup of the zone already"},
			lowest{replace: func(p *plan, owner node, _ nodes, failed node) nodes { return p.except(owner, failed) }},
		},
		"ReplacesANodeWithItself": {
			flaw.Report{Check: "ReplaceAvoids", Says: "must not replace itself"},
			lowest{replace: func(p *plan, owner node, backups nodes, failed node) nodes {
				return p.except(append(slices.DeleteFunc(slices.Clone(backups), func(n node) bool { return n == failed }), owner)...)
			}},
		},
		"GivesUp": {
			flaw.Report{Check: "ReportsFalse", Says: `returned false: .* could take the place`},
			lowest{replace: func(*plan, node, nodes, node) nodes { return nil }},
		},
		"HasNoSeed": {
			flaw.Report{Check: "SameSettings", Says: "on another placer with the same settings: it must be deterministic"},
			lowest{place: func(p *plan, owner node) nodes { return p.first(rotated(p.except(owner), rand.Int())) }},
		},
		"TakesTurns": {
			flaw.Report{Check: "EarlierQuestions", Says: "not from a counter"},
			lowest{place: func(p *plan, owner node) nodes { return p.first(rotated(p.except(owner), int(p.calls.Add(1)))) }},
		},
		"HasOnePlanForAll": {
			flaw.Report{Check: "LaterPlans", Says: "each Placement needs state of its own"},
			lowest{plan: func(p *plan, _ core.Membership) core.Placement {
				only.live, only.replicas = p.live, p.replicas
				return &only
			}},
		},
		"ReordersTheFounders": {
			flaw.Report{Check: "NotChanged", Says: "changed the Membership"},
			lowest{plan: func(p *plan, members core.Membership) core.Placement { slices.Reverse(members.Founders); return p }},
		},
		"AppendsToTheBackups": {
			flaw.Report{Check: "NotChanged", Says: "changed the array of its backups"},
			lowest{replace: func(p *plan, owner node, backups nodes, failed node) nodes {
				return p.except(append(backups, owner)...)
			}},
		},
		"KeepsTheMembership": {
			flaw.Report{Check: "MembershipIsNotKept", Says: "Plan must not keep them"},
			lowest{
				plan: func(p *plan, members core.Membership) core.Placement { p.members = members; return p },
				place: func(p *plan, owner node) nodes {
					p.live = ids(p.members.Live())
					return p.first(p.except(owner))
				},
			},
		},
		"KeepsTheBackups": {
			flaw.Report{Check: "BackupsAreNotKept", Says: "Replace keeps its backups"},
			lowest{replace: func(p *plan, _ node, backups nodes, _ node) nodes { p.scratch = backups; return nil }},
		},
		"MixesUpConcurrentCalls": {
			flaw.Report{Check: "Concurrent", Says: "must be safe for concurrent use"},
			lowest{place: func(p *plan, owner node) nodes {
				p.calls.Store(int64(owner))
				runtime.Gosched()
				return p.first(p.except(node(p.calls.Load())))
			}},
		},
		"HasNoPlanForNoMembers": {
			flaw.Report{Check: "DistinctNodes", Says: "Plan returned nil"},
			lowest{plan: func(*plan, core.Membership) core.Placement { return nil }},
		},
		"AssumesEnoughNodes": {
			flaw.Report{Check: "ReplicasOrAll", Says: "a call panicked: runtime error: slice bounds out of range"},
			lowest{place: func(p *plan, owner node) nodes { return p.except(owner)[:p.replicas] }},
		},
		"LooksForEver": {
			flaw.Report{Hangs: true, Says: "has not returned after"},
			lowest{place: func(*plan, node) nodes { select {} }},
		},
	} {
		t.Run(name, func(t *testing.T) {
			flaw.Expect(t, c.report, func() {
				placertest.Run(t, func(*testing.T) core.ReplicaPlacer { return c.placer })
			})
		})
	}
}

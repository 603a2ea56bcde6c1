// Package placertest tests a [core.ReplicaPlacer] against its contract, the
// comments of [core.ReplicaPlacer] and [core.Placement]. It does not judge how
// good the choices are, which "ramkeep placement" measures, and cannot see I/O.
//
// Run it both without -race and with it, under which it asks fewer questions. A
// subtest fails if it takes over 30 seconds, or the duration in the environment
// variable RAMKEEP_TEST_PATIENCE.
package placertest

import (
	"testing"

	"github.com/ramkeep/ramkeep/conformance/internal/suite"
	"github.com/ramkeep/ramkeep/core"
)

var checks = []struct {
	name string
	run  func(*placers)
}{
	{"PlaceReturnsDistinctNodes", placeReturnsDistinctNodes},
	{"PlaceReturnsLiveMembers", placeReturnsLiveMembers},
	{"PlaceAvoidsTheOwner", placeAvoidsTheOwner},
	{"PlaceReturnsReplicasOrAllThereAre", placeReturnsEnough},
	{"PlacedSliceBelongsToTheCaller", placedSliceBelongsToTheCaller},

	{"ReplaceReturnsALiveMember", replaceReturnsALiveMember},
	{"ReplaceAvoidsTheFailedTheOwnerAndTheBackups", replaceAvoidsTheZonesNodes},
	{"ReplaceReportsFalseOnlyIfThereIsNone", replaceFindsWhatThereIs},

	{"SameSettingsGiveTheSameAnswers", sameSettingsGiveTheSameAnswers},
	{"AnswersDoNotDependOnEarlierQuestions", answersDoNotDependOnEarlierQuestions},
	{"LaterPlansDoNotChangeAPlacement", laterPlansChangeNothing},
	{"ArgumentsAreNotChanged", argumentsAreNotChanged},
	{"MembershipIsNotKept", membershipIsNotKept},
	{"BackupsAreNotKept", backupsAreNotKept},
	{"PlacerIsSafeForConcurrentUse", safeForConcurrentUse},
}

// Run runs a subtest for each promise of the contract. newPlacer returns a new
// placer, with the same settings each time, as the nodes of a cluster have.
func Run(t *testing.T, newPlacer func(t *testing.T) core.ReplicaPlacer) {
	t.Helper()
	s, all := suite.New(t), scenarios()
	for _, check := range checks {
		s.Run(check.name, func(t *testing.T) func(*suite.Check) {
			subject, twin := newPlacer(t), newPlacer(t)
			if subject == nil || twin == nil {
				t.Fatal("placertest: newPlacer returned nil: it must return a placer")
			}
			return func(c *suite.Check) { check.run(&placers{Check: c, subject: subject, twin: twin, scenarios: all}) }
		})
	}
}

// placers is what a check works with.
type placers struct {
	*suite.Check
	// twin is the placer of another node, to compare answers with.
	subject, twin core.ReplicaPlacer
	scenarios     []*scenario
}

// plan gives the placer a copy of the history, so that one flaw fails one check.
func (p *placers) plan(placer core.ReplicaPlacer, s *scenario) core.Placement {
	return p.planWith(placer, s, clone(s.members))
}

func (p *placers) planWith(placer core.ReplicaPlacer, s *scenario, members core.Membership) core.Placement {
	placement := placer.Plan(members, s.replicas)
	if placement == nil {
		p.Failf("Plan returned nil: it must return a Placement, even if there are no members\n%v", s)
	}
	return placement
}

package placertest

import (
	"fmt"
	"slices"

	"github.com/ramkeep/ramkeep/core"
)

// rule returns what is wrong with an answer, or "".
type rule func(s *scenario, q question, answer []core.NodeID) string

func (p *placers) judgePlace(objection rule) {
	for _, s := range p.scenarios {
		p.judge(s, s.places, objection)
	}
}

func (p *placers) judgeReplace(objection rule) {
	for _, s := range p.scenarios {
		p.judge(s, s.replaces, objection)
	}
}

func (p *placers) judge(s *scenario, questions []question, objection rule) {
	placement := p.plan(p.subject, s)
	for _, q := range questions {
		answer := q.ask(placement)
		if wrong := objection(s, q, answer); wrong != "" {
			p.Failf("%v returned %s: %s\n%v", q, q.show(answer), wrong, s)
		}
	}
}

func placeReturnsDistinctNodes(p *placers) {
	p.judgePlace(func(_ *scenario, _ question, answer []core.NodeID) string {
		for i, node := range answer {
			if slices.Contains(answer[:i], node) {
				return fmt.Sprintf("node %d is listed twice, and a zone's backups must be distinct", node)
			}
		}
		return ""
	})
}

func placeReturnsLiveMembers(p *placers) { p.judgePlace(allLive) }

func replaceReturnsALiveMember(p *placers) { p.judgeReplace(allLive) }

func allLive(s *scenario, _ question, answer []core.NodeID) string {
	for _, node := range answer {
		if !slices.Contains(s.live, node) {
			return fmt.Sprintf("node %d is not a live member; Membership.Live lists those", node)
		}
	}
	return ""
}

const ownerAsBackup = "the owner must not be its own backup"

func placeAvoidsTheOwner(p *placers) {
	p.judgePlace(func(_ *scenario, q question, answer []core.NodeID) string {
		if slices.Contains(answer, q.owner) {
			return ownerAsBackup
		}
		return ""
	})
}

func placeReturnsEnough(p *placers) {
	p.judgePlace(func(s *scenario, q question, answer []core.NodeID) string {
		switch want := min(s.replicas, len(s.liveExcept(q.owner))); {
		case len(answer) < want:
			return fmt.Sprintf("too few backups; want %d of the live members other than the owner", want)
		case len(answer) > want:
			return fmt.Sprintf("too many backups; want %d", want)
		default:
			return ""
		}
	})
}

func replaceAvoidsTheZonesNodes(p *placers) {
	p.judgeReplace(func(_ *scenario, q question, answer []core.NodeID) string {
		switch {
		case len(answer) == 0 || !slices.Contains(q.taken(), answer[0]):
			return ""
		case answer[0] == q.owner:
			return ownerAsBackup
		case answer[0] == q.failed:
			return "the failed node must not replace itself, even if it is live"
		default:
			return "that node is a backup of the zone already"
		}
	})
}

func replaceFindsWhatThereIs(p *placers) {
	p.judgeReplace(func(s *scenario, q question, answer []core.NodeID) string {
		if free := s.liveExcept(q.taken()...); len(answer) == 0 && len(free) > 0 {
			return fmt.Sprintf("it must report false only if no node is left, but %v could take the place", free)
		}
		return ""
	})
}

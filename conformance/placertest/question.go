package placertest

import (
	"fmt"
	"slices"

	"github.com/ramkeep/ramkeep/core"
)

// question is a call of Place or Replace.
type question struct {
	zone  core.ZoneID
	owner core.NodeID

	replace bool
	backups []core.NodeID
	failed  core.NodeID
}

// ask returns a copy of the answer. That of Replace is one node or none.
func (q question) ask(placement core.Placement) []core.NodeID {
	if !q.replace {
		return slices.Clone(placement.Place(q.zone, q.owner))
	}
	if node, ok := placement.Replace(q.zone, q.owner, slices.Clone(q.backups), q.failed); ok {
		return []core.NodeID{node}
	}
	return nil
}

// taken returns the nodes that cannot be a replacement.
func (q question) taken() []core.NodeID {
	return append([]core.NodeID{q.owner, q.failed}, q.backups...)
}

func (q question) String() string {
	if q.replace {
		return fmt.Sprintf("Replace(zone %v, owner %d, backups %v, failed %d)", q.zone, q.owner, q.backups, q.failed)
	}
	return fmt.Sprintf("Place(zone %v, owner %d)", q.zone, q.owner)
}

// show writes an answer as the call returned it.
func (q question) show(answer []core.NodeID) string {
	switch {
	case !q.replace:
		return fmt.Sprint(answer)
	case len(answer) == 0:
		return "false"
	default:
		return fmt.Sprint(answer[0])
	}
}

func askAll(placement core.Placement, questions []question) [][]core.NodeID {
	answers := make([][]core.NodeID, len(questions))
	for i, q := range questions {
		answers[i] = q.ask(placement)
	}
	return answers
}

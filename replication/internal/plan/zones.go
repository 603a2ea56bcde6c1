package plan

import (
	"errors"
	"math/bits"
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
)

// ChunkOverhead is counted for each chunk, so that tiny ones fill a zone too.
const ChunkOverhead = 8

var errUsedUp = errors.New("this node has used up its chunk IDs or zone numbers")

// FreshID returns the lowest of a creator's IDs that no zone has.
func FreshID(s *directory.State, creator core.NodeID) (core.ChunkID, error) {
	id, ok := s.Tree.FirstGap(core.Range{First: core.NewChunkID(creator, 0), Last: core.NewChunkID(creator, core.MaxLocalID)})
	if !ok {
		return 0, errUsedUp
	}
	return id, nil
}

// ZoneAround returns the record of a new zone for an ID that no zone has. Its range
// is wide enough for as many chunks as fit in a zone of the given size.
func ZoneAround(s *directory.State, id core.ChunkID, size int64, owner directory.Process, birth uint64) (*directory.Zone, error) {
	width := core.ChunkID(1) << bits.Len64(uint64(size/ChunkOverhead)-1)
	window := core.Range{First: id &^ (width - 1), Last: id | (width - 1)}
	return newZone(s, replica.Shape{Birth: birth, Range: s.Tree.Gap(window, id)}, owner)
}

// SplitOff returns the record of a zone that is to take over some of another's IDs.
func SplitOff(s *directory.State, parent *directory.Zone, r core.Range, birth uint64) (*directory.Zone, error) {
	z, err := newZone(s, replica.Shape{Birth: birth, Range: r, Depth: parent.Shape.Depth + 1}, parent.Owner)
	if err == nil {
		z.Pending = true
	}
	return z, err
}

func newZone(s *directory.State, shape replica.Shape, owner directory.Process) (*directory.Zone, error) {
	id, ok := s.NextZoneID(shape.Range.First.Creator())
	if !ok {
		return nil, errUsedUp
	}
	return &directory.Zone{ID: id, Shape: shape, Owner: owner, Term: 1, Version: 1}, nil
}

// Obsolete reports whether a node may drop its replica of a zone. That takes a record which is
// newer than all that the replica has seen, and whose better ones are up. A record that is
// missing or old proves nothing.
func Obsolete(s *directory.State, node core.NodeID, held replica.State) bool {
	z, label := s.Zone(held.Zone), held.Label
	if z == nil || z.Shape != label.Shape || z.Version <= label.Version || z.Term < label.Term {
		return false
	}
	return z.Retired || z.Serving && s.Runs(z.Owner) && len(z.Backups) > 0 &&
		!slices.ContainsFunc(z.Backups, func(b directory.Backup) bool { return b.Node == node || !b.InSync || !s.Up(b.Node) })
}

// Package inspect makes sense of a stopped node's logs, as package core/chunklog/inspect reads them:
// which zones it holds, and which of their chunks have names.
package inspect

import (
	"maps"
	"math"
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/names"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
)

// Holdings is what the log of a stopped node tells without the metadata.
type Holdings struct {
	_ struct{}

	// Shared says that the node has had company, or was meant to. Other nodes may then
	// have more zones, and later writes to these.
	Shared bool
	// Replicas lacks the zones whose labels are lost, or not a node's.
	Replicas map[core.ZoneID]Replica
}

// Replica describes a zone in a node's log.
type Replica struct {
	_ struct{}

	// Range has the zone's IDs, but for those of deeper zones, which were split off.
	Range core.Range `json:"range"`
	Depth uint32     `json:"depth"`
	Term  uint64     `json:"term"`
	// Pieces are the parts of Range, in order, for which no other zone in the log is the
	// better source. Chunks outside of them are stale.
	Pieces []core.Range `json:"pieces"`
	// Unfinished says that it was still being filled, or its zone still being split off.
	Unfinished bool `json:"unfinished"`
	// Named says that it is a partition of the names. Its ranges are then of slots, not of IDs.
	Named bool `json:"named"`
	// Slots are a partition's Pieces.
	Slots []core.SlotRange `json:"slots,omitempty"`
}

// Has reports whether an ID is in one of the pieces, as any of a partition's is.
func (r Replica) Has(id core.ChunkID) bool {
	return r.Named || slices.ContainsFunc(r.Pieces, func(piece core.Range) bool { return piece.Contains(id) })
}

// HasName reports whether a name is in one of a partition's pieces.
func (r Replica) HasName(name []byte) bool {
	slot := core.Slot(name)
	return slices.ContainsFunc(r.Slots, func(slots core.SlotRange) bool { return slots.First <= slot && slot <= slots.Last })
}

// IsNamed reports whether a chunk of a log is one of a partition. That needs no label.
func IsNamed(id core.ChunkID) bool { return names.IDs.Contains(id) }

// ParseNamed returns an entry that points into the value of a partition's chunk, and whether that
// is well-formed.
func ParseNamed(chunk []byte) (core.Entry, bool) {
	e, ok := names.Parse(chunk)
	return core.Entry{Name: e.Name, Value: e.Value, Deadline: core.DeadlineAt(e.Deadline)}, ok
}

// DescribeLabels reads the label of a node's log, and those of its zones.
func DescribeLabels(log []byte, zones map[core.ZoneID][]byte) Holdings {
	id, _ := replica.ParseIdentity(log) // A foreign store is no node's, and so has had no company.
	h := Holdings{Shared: id.Shared, Replicas: map[core.ZoneID]Replica{}}
	var tree directory.Tree
	// Of two zones that rank the same, the tree keeps the first, which is to be the newer.
	for _, zone := range slices.Backward(slices.Sorted(maps.Keys(zones))) {
		label, err := replica.ParseLabel(zones[zone])
		if err != nil {
			continue
		}
		r := Replica{Range: label.Shape.Range, Depth: label.Shape.Depth, Term: label.Term, Named: label.Shape.Named(), Pieces: []core.Range{}}
		// A node alone has no other replica that this one could lag behind.
		r.Unfinished = label.Standing.Pending || label.Standing.Version == 0 && (id.Shared || r.Depth > 0)
		rank := r.Depth + 1
		if r.Unfinished {
			rank = 0
		}
		tree.Add(zone, r.Range, rank)
		h.Replicas[zone] = r
	}
	for piece := range tree.Within(core.Range{Last: math.MaxUint64}) {
		r := h.Replicas[piece.Zone]
		if r.Pieces = append(r.Pieces, piece.Range); r.Named {
			r.Slots = append(r.Slots, names.SlotsOf(piece.Range))
		}
		h.Replicas[piece.Zone] = r
	}
	return h
}

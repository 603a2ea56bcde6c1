// Package replica has what a zone's owner and its backups both know of a replica:
// how far it has got, and how to tell where two of them differ.
package replica

import (
	"cmp"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/names"
)

// ErrForeignLabel reports a zone that a node did not put into its log.
var ErrForeignLabel = errors.New("it was not created by a node of this release: run the newer release that wrote it, or give the node a device of its own")

// Shape is what never changes about a zone.
type Shape struct {
	// Birth is a random number. It tells two zones apart that got the same ID from
	// metadata that was lost or turned back.
	Birth uint64 `json:"birth"`
	// Range has the zone's chunk IDs, but for those of deeper zones.
	Range core.Range `json:"range"`
	// Depth is one more than that of the zone that this one was split from.
	Depth uint32 `json:"depth,omitempty"`
}

// Named reports whether the zone is a partition of the names. Its range is then that of its slots.
func (s Shape) Named() bool { return names.Space.Contains(s.Range.Last) }

// IDs returns those that the zone's chunks can have.
func (s Shape) IDs() core.Range {
	if s.Named() {
		return names.IDs
	}
	return s.Range
}

// Mark is a point in the history of a zone. Each term has one owner, which
// numbers its batches from 1.
type Mark struct {
	Term     uint64 `json:"term"`
	Sequence uint64 `json:"sequence"`
}

// Compare orders marks by age.
func (m Mark) Compare(other Mark) int {
	return cmp.Or(cmp.Compare(m.Term, other.Term), cmp.Compare(m.Sequence, other.Sequence))
}

// Standing is what a replica knows of the last list of backups that had it in sync.
// If the metadata is lost, the highest one shows which replicas have all.
type Standing struct {
	// Version is that of the zone's record, or 0 if the replica never was in sync.
	Version uint64 `json:"version"`
	// Pending says that the zone was still being split off, and had no chunks of
	// its own.
	Pending bool `json:"pending"`
	// Stores are those of the backups that were in sync, and then zeros.
	Stores [MaxReplicas]uint64 `json:"stores"`
}

// MaxReplicas is the most backups that a zone is meant to have.
const MaxReplicas = 16

// Label is what a backup keeps durable for each zone, as the label in its log. It
// is stored as a layout byte of 1, and then its fields in order, little-endian, without
// the Stores that are zero.
type Label struct {
	Shape Shape `json:"shape"`
	// Term and Version are the highest that an owner has come with.
	Term    uint64 `json:"term"`
	Version uint64 `json:"version"`
	// Mark says that the replica has at least all batches up to it.
	Mark Mark `json:"mark"`
	// ExactAt is 1 plus the zone's logged bytes when it had nothing beyond Mark, or 0.
	ExactAt  int64    `json:"-"`
	Standing Standing `json:"standing"`
}

const labelLayout = 1

// Bytes returns the label as it is stored.
func (l Label) Bytes() []byte {
	stored, _ := binary.Append([]byte{labelLayout}, binary.LittleEndian, l) // All fields have a fixed size.
	if unused := slices.Index(l.Standing.Stores[:], 0); unused >= 0 {
		stored = stored[:len(stored)-8*(MaxReplicas-unused)]
	}
	return stored
}

// ParseLabel reads what [Label.Bytes] wrote.
func ParseLabel(stored []byte) (Label, error) {
	var l Label
	omitted := 1 + binary.Size(l) - len(stored)
	if omitted < 0 || omitted > 8*MaxReplicas || omitted%8 != 0 || stored[0] != labelLayout {
		return l, ErrForeignLabel
	}
	_, err := binary.Decode(slices.Concat(stored[1:], make([]byte, omitted)), binary.LittleEndian, &l)
	return l, err
}

// State describes a replica.
type State struct {
	Zone  core.ZoneID `json:"zone"`
	Label Label       `json:"label"`
	// Exact says that the replica has nothing beyond its mark. Two exact replicas
	// with one mark are equal.
	Exact bool `json:"exact"`
	// Confirmed says that an owner has found the replica whole since the backup
	// started. So it is not an old copy that was put back.
	Confirmed bool `json:"confirmed"`
	// Empty says that nothing was ever logged.
	Empty bool `json:"empty"`
	// Bytes is the size of the log's entries, live or dead.
	Bytes int64 `json:"bytes"`
	// Damage is what was found wrong with the replica, if anything.
	Damage string `json:"damage,omitempty"`
}

// Equals reports whether two replicas are known to have the same chunks.
func (s State) Equals(other State) bool {
	return s.Exact && other.Exact && s.Label.Mark == other.Label.Mark
}

// Seal tells a backup that its replica is whole as of a sequence number.
type Seal struct {
	Sequence uint64
	// Standing is zero unless the replica is in sync.
	Standing Standing
}

// Bytes returns the body of the message.
func (s Seal) Bytes() []byte {
	body, _ := binary.Append(nil, binary.LittleEndian, s) // All fields have a fixed size.
	return body
}

// ParseSeal reads what [Seal.Bytes] wrote.
func ParseSeal(body []byte) (s Seal, err error) {
	_, err = binary.Decode(body, binary.LittleEndian, &s)
	return s, err
}

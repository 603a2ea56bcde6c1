package offline

import (
	"fmt"
	"io"
	"strings"

	"github.com/ramkeep/ramkeep/app/internal/progress"
	"github.com/ramkeep/ramkeep/app/internal/transfer"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/inspect"
	nodeinspect "github.com/ramkeep/ramkeep/replication/inspect"
)

// shownRanges bounds the lost IDs that text lists for a zone. JSON has them all.
const shownRanges = 8

const (
	doubtfulZone = "doubtful: each chunk had its value once, but may have been changed or deleted since, " +
		"and others may be missing"
	doubtfulStore = "doubtful: the list of zones is lost, so whole zones may be missing"
	harmless      = "this cost no chunk"
)

// Damage is a damaged place.
type Damage struct {
	// Zone is empty for damage to the device, the manifest or the primary log
	// as such. A zone that suffers from it lists it again.
	Zone   string `json:"zone,omitempty"`
	Log    string `json:"log"`
	Offset int64  `json:"offset"`
	Reason string `json:"reason"`
}

func describeDamage(zone string, found ...*core.DamageError) []Damage {
	described := make([]Damage, len(found))
	for i, d := range found {
		described[i] = Damage{Zone: zone, Log: d.Log, Offset: d.Offset, Reason: d.Reason}
	}
	return described
}

func (d Damage) String() string {
	owner := "store"
	if d.Zone != "" {
		owner = "zone " + d.Zone
	}
	return fmt.Sprintf("%s: %v", owner, &core.DamageError{Log: d.Log, Offset: d.Offset, Reason: d.Reason})
}

// Range is the chunk IDs from First to Last.
type Range struct {
	First core.ChunkID `json:"first"`
	Last  core.ChunkID `json:"last"`
}

func (r Range) String() string {
	if r.First == r.Last {
		return r.First.String()
	}
	return fmt.Sprintf("%v-%v", r.First, r.Last)
}

// ZoneReport says what is readable of a zone, and what its damage has cost.
type ZoneReport struct {
	ID         string  `json:"id"`
	Sound      bool    `json:"sound"`
	Chunks     int64   `json:"chunks"`
	Names      int64   `json:"names"`
	Bytes      int64   `json:"bytes"`
	LostChunks int64   `json:"lost_chunks"`
	Lost       []Range `json:"lost"`
	Doubtful   bool    `json:"doubtful"`
	// Unfinished says that the replica never had the whole zone. That is no damage.
	Unfinished bool `json:"unfinished"`
	// Slots are those of a partition.
	Slots []core.SlotRange `json:"slots,omitempty"`

	damage []Damage
}

func describeZone(id core.ZoneID, found inspect.Report) ZoneReport {
	z := ZoneReport{
		ID: id.String(), Sound: len(found.Damage) == 0, Chunks: found.Chunks, Bytes: found.Bytes,
		Lost: make([]Range, len(found.Lost)), Doubtful: found.Doubtful, damage: describeDamage(id.String(), found.Damage...),
	}
	for i, lost := range found.Lost {
		z.Lost[i] = Range(lost)
		z.LostChunks += int64(lost.Last-lost.First) + 1
	}
	return z
}

// whole reports that all the zone's chunks are there and current.
func (z ZoneReport) whole() bool { return z.LostChunks == 0 && !z.Doubtful }

// writeDamage lists the zone's damage, if any, and then its cost.
func (z ZoneReport) writeDamage(w io.Writer) {
	for _, damage := range z.damage {
		fmt.Fprintln(w, damage)
	}
	if z.LostChunks > 0 && nodeinspect.IsNamed(z.Lost[0].First) { // Their IDs would tell a user nothing.
		fmt.Fprintf(w, "zone %s: lost %s%s; a name is lost with its value\n", z.ID, transfer.Names(z.LostChunks), describeSlots(z.Slots))
	} else if z.LostChunks > 0 {
		fmt.Fprintf(w, "zone %s: lost %s: %s\n", z.ID, transfer.Chunks(z.LostChunks), listRanges(z.Lost))
	}
	if z.Doubtful {
		fmt.Fprintf(w, "zone %s: %s\n", z.ID, doubtfulZone)
	}
	if !z.Sound && z.whole() {
		fmt.Fprintf(w, "zone %s: %s\n", z.ID, harmless)
	}
}

func listRanges(ranges []Range) string {
	var shown []string
	for _, r := range ranges[:min(len(ranges), shownRanges)] {
		shown = append(shown, r.String())
	}
	if more := len(ranges) - len(shown); more > 0 {
		shown = append(shown, fmt.Sprintf("and %s ('ramkeep check --json' lists all)", progress.Count(more, "more range")))
	}
	return strings.Join(shown, ", ")
}

func describeSlots(slots []core.SlotRange) string {
	if len(slots) == 0 {
		return ""
	}
	ranges := make([]string, len(slots))
	for i, r := range slots {
		ranges[i] = r.String()
	}
	return " of slots " + strings.Join(ranges, ",")
}

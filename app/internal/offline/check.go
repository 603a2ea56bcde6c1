package offline

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/ramkeep/ramkeep/app/internal/progress"
	"github.com/ramkeep/ramkeep/app/internal/transfer"
)

// Report says what is readable of a store, and what its damage has cost.
type Report struct {
	Sound   bool   `json:"sound"`
	Device  string `json:"device"`
	Crashed bool   `json:"crashed"`
	// Clustered says that other nodes may have more zones, and later writes.
	Clustered bool `json:"clustered"`
	// Chunks, Names and Bytes count what is readable, doubtful or not. LostChunks includes names.
	Chunks     int64 `json:"chunks"`
	Names      int64 `json:"names"`
	Bytes      int64 `json:"bytes"`
	LostChunks int64 `json:"lost_chunks"`
	// Doubtful says that a zone is, or that whole zones may be missing.
	Doubtful bool         `json:"doubtful"`
	Damage   []Damage     `json:"damage"`
	Zones    []ZoneReport `json:"zones"`

	zonesUnknown  bool
	doubtfulZones int
	// leftOut counts the unfinished replicas that an export has not read.
	leftOut int
	// omitted counts the names that the format of an export cannot hold.
	omitted int64
}

// Check verifies every frame of every zone. Damage is not an error: it is in
// the report.
func (s *Store) Check(ctx context.Context) (*Report, error) {
	report := s.newReport()
	for _, zone := range s.summary.Zones {
		found, err := s.read(ctx, zone.ID, nil)
		if err != nil {
			return nil, err
		}
		report.add(found)
	}
	return report, nil
}

func (s *Store) newReport() *Report {
	damage := s.damage()
	return &Report{
		Sound: len(damage) == 0, Device: s.kind, Crashed: s.summary.Crashed, Clustered: s.holdings.Shared, Doubtful: s.zonesUnknown(),
		Damage: damage, Zones: []ZoneReport{}, zonesUnknown: s.zonesUnknown(),
	}
}

func (r *Report) add(z ZoneReport) {
	r.Sound, r.Doubtful = r.Sound && z.Sound, r.Doubtful || z.Doubtful
	r.Chunks, r.Bytes, r.LostChunks = r.Chunks+z.Chunks, r.Bytes+z.Bytes, r.LostChunks+z.LostChunks
	r.Names += z.Names
	r.Damage, r.Zones = append(r.Damage, z.damage...), append(r.Zones, z)
	if z.Doubtful {
		r.doubtfulZones++
	}
}

// Tally returns what an export has written.
func (r *Report) Tally() *transfer.Tally {
	tally := new(transfer.Tally)
	tally.Chunks.Store(r.Chunks)
	tally.Names.Store(r.Names)
	tally.LeftOut.Store(r.omitted)
	tally.Bytes.Store(r.Bytes)
	return tally
}

// Whole reports that nothing is lost or doubtful, with or without damage.
func (r *Report) Whole() bool { return r.LostChunks == 0 && !r.Doubtful }

// Cost says in a few words what the damage has cost.
func (r *Report) Cost() string {
	var costs []string
	if r.LostChunks > 0 {
		costs = append(costs, transfer.Chunks(r.LostChunks)+" lost")
	}
	if r.doubtfulZones > 0 {
		costs = append(costs, progress.Count(r.doubtfulZones, "zone")+" doubtful")
	}
	if r.zonesUnknown {
		costs = append(costs, "whole zones may be missing")
	}
	if len(costs) == 0 {
		return "no chunk lost"
	}
	return strings.Join(costs, ", ")
}

// WriteDamage lists each damaged place and its cost. A sound store has none.
func (r *Report) WriteDamage(w io.Writer) {
	ofStore := 0
	for ; ofStore < len(r.Damage) && r.Damage[ofStore].Zone == ""; ofStore++ {
		fmt.Fprintln(w, r.Damage[ofStore])
	}
	if r.zonesUnknown {
		fmt.Fprintln(w, "store:", doubtfulStore)
	} else if ofStore > 0 && r.Whole() {
		fmt.Fprintln(w, "store:", harmless)
	}
	for _, zone := range r.Zones {
		zone.writeDamage(w)
	}
}

// WriteScope says what the logs lack although they are not damaged.
func (r *Report) WriteScope(w io.Writer) {
	if r.Clustered {
		fmt.Fprintln(w, "note: the node was part of a cluster, so it holds only some zones, and those may be behind")
	}
	for _, zone := range r.Zones {
		if zone.Unfinished {
			fmt.Fprintf(w, "note: the replica of zone %s is unfinished, so its chunks may be out of date and others missing\n", zone.ID)
		}
	}
	if r.leftOut > 0 {
		fmt.Fprintf(w, "note: left out %s; --salvage takes what there is, as doubtful\n", progress.Count(r.leftOut, "unfinished replica"))
	}
}

// WriteText lists the damage, and ends with the verdict.
func (r *Report) WriteText(w io.Writer) error {
	out := bufio.NewWriter(w)
	r.WriteDamage(out)
	r.WriteScope(out)
	content := fmt.Sprintf("%s (%s) in %s", transfer.Contents(r.Chunks, r.Names), progress.Bytes(r.Bytes), progress.Count(len(r.Zones), "zone"))
	switch {
	case !r.Sound:
		fmt.Fprintf(out, "damaged: %s; %s readable\n", r.Cost(), content)
	case r.Crashed:
		fmt.Fprintf(out, "sound: %s; the node did not stop cleanly, which needs no repair\n", content)
	default:
		fmt.Fprintf(out, "sound: %s\n", content)
	}
	return out.Flush()
}

// WriteJSON writes the report as one object.
func (r *Report) WriteJSON(w io.Writer) error { return json.NewEncoder(w).Encode(r) }

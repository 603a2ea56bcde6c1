package admin

import "github.com/ramkeep/ramkeep/replication"

// Totals sums up a status. The status command and the status page both show these figures.
type Totals struct {
	// Up counts the nodes that are up.
	Up int `json:"up"`
	// Zones counts all zones. Of them, some are served, some have a problem, and some have unknown contents.
	Zones    int `json:"zones"`
	Served   int `json:"served"`
	Troubled int `json:"troubled"`
	Unknown  int `json:"unknown"`
	// Chunks and Bytes are those of the zones whose contents are known.
	Chunks int   `json:"chunks"`
	Bytes  int64 `json:"bytes"`
}

// TotalsOf returns the totals of a status.
func TotalsOf(status replication.Status) Totals {
	t := Totals{Zones: len(status.Zones)}
	for _, node := range status.Nodes {
		if node.Up {
			t.Up++
		}
	}
	for _, zone := range status.Zones {
		if zone.Served {
			t.Served++
		}
		if !zone.Served || zone.Problem != "" {
			t.Troubled++
		}
		if zone.Unknown {
			t.Unknown++
		}
		t.Chunks += zone.Chunks
		t.Bytes += zone.Bytes
	}
	return t
}

package admin

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/ramkeep/ramkeep/app/internal/progress"
	"github.com/ramkeep/ramkeep/replication"
)

// shownProblems bounds the zones that are listed unless all are asked for.
const shownProblems = 20

// WriteText writes the verdict, the nodes, and the zones: all, or those that have a problem.
func (s Status) WriteText(w io.Writer, allZones bool) error {
	out := bufio.NewWriter(w)
	fmt.Fprintln(out, s.Summary())
	if s.Problem != "" {
		fmt.Fprintln(out, "The node cannot vouch for this:", Printable(s.Problem))
	}
	for _, reason := range s.Reasons {
		fmt.Fprintln(out, "Not healthy:", Printable(reason))
	}
	if s.hasMargin() {
		fmt.Fprintln(out, s.margin())
	}
	s.writeNodes(out)
	if allZones {
		s.writeZones(out)
	} else {
		s.writeProblems(out)
	}
	return out.Flush()
}

// hasMargin reports whether the node has said how many more nodes may fail. The first release does not.
func (s Status) hasMargin() bool {
	var sent struct {
		ToleratedFailures *int `json:"tolerated_failures"`
	}
	return json.Unmarshal(s.JSON, &sent) == nil && sent.ToleratedFailures != nil
}

// margin says how many more nodes may fail.
func (s Status) margin() string {
	switch s.ToleratedFailures {
	case 0:
		return "No more nodes may fail."
	case 1:
		return "1 more node may fail."
	default:
		return fmt.Sprintf("%d more nodes may fail.", s.ToleratedFailures)
	}
}

// Summary is the status in one line.
func (s Status) Summary() string {
	t := TotalsOf(s.Status)
	verdict := "healthy"
	if !s.Healthy {
		verdict = "not healthy"
	}
	line := fmt.Sprintf("%s: %d of %s up, %d of %s served",
		verdict, t.Up, progress.Count(len(s.Nodes), "node"), t.Served, progress.Count(t.Zones, "zone"))
	if t.Troubled > 0 {
		line += fmt.Sprintf(", %d with a problem", t.Troubled)
	}
	if t.Unknown > 0 && t.Unknown == t.Zones {
		return line + ", an unknown number of chunks"
	}
	line = fmt.Sprintf("%s, %s (%s)", line, progress.Count(t.Chunks, "chunk"), progress.Bytes(t.Bytes))
	if t.Unknown > 0 {
		line += " and an unknown number in " + progress.Count(t.Unknown, "zone")
	}
	return line
}

// troubled returns the zones with a problem, first those that are not served.
func (s Status) troubled() []replication.ZoneStatus {
	var unserved, rest []replication.ZoneStatus
	for _, zone := range s.Zones {
		if !zone.Served {
			unserved = append(unserved, zone)
		} else if zone.Problem != "" {
			rest = append(rest, zone)
		}
	}
	return append(unserved, rest...)
}

func (s Status) writeNodes(out io.Writer) {
	rows := [][]string{{"NODE", "STATE", "ROLES", "RACK", "ZONES", "CHUNKS", "RAM", "REPLICAS"}}
	nodes := slices.SortedFunc(slices.Values(s.Nodes), func(a, b replication.NodeStatus) int { return cmp.Compare(a.Address, b.Address) })
	for _, n := range nodes {
		state, load := "down", []string{"", "", "", ""}
		if n.Up {
			state, load = "up", []string{strconv.Itoa(n.Zones), strconv.Itoa(n.Chunks), progress.Bytes(n.RAM), strconv.Itoa(n.Replicas)}
		}
		if n.Draining {
			state += ",draining"
		}
		if n.Coordinator {
			state += ",coordinator"
		}
		rows = append(rows, append([]string{n.Address, state, strings.Join(n.Roles, ","), n.Rack}, load...))
	}
	writeTable(out, rows)
	for _, n := range nodes {
		if n.Problem != "" {
			fmt.Fprintln(out, Printable("node "+n.Address+": "+n.Problem))
		}
		for _, warning := range n.Warnings {
			fmt.Fprintln(out, Printable("node "+n.Address+": warning: "+warning))
		}
	}
}

func (s Status) writeProblems(out io.Writer) {
	troubled := s.troubled()
	rows := [][]string{{"ZONE", "OWNER", "SERVED", "PROBLEM"}}
	for _, z := range troubled[:min(len(troubled), shownProblems)] {
		rows = append(rows, []string{z.ID.String(), z.Owner, yesNo(z.Served), z.Problem})
	}
	writeTable(out, rows)
	if more := len(troubled) - shownProblems; more > 0 {
		fmt.Fprintf(out, "and %d more: --zones lists all\n", more)
	}
}

func (s Status) writeZones(out io.Writer) {
	rows := [][]string{{"ZONE", "OWNER", "SERVED", "CHUNKS", "SIZE", "BACKUPS", "RANGES", "PROBLEM"}}
	for _, z := range s.Zones {
		backups := slices.Clone(z.Backups)
		for _, address := range z.Behind {
			backups = append(backups, address+"(behind)")
		}
		var ranges []string
		for _, r := range z.Ranges {
			ranges = append(ranges, r.String())
		}
		for _, slots := range z.Slots {
			ranges = append(ranges, "slots:"+slots.String())
		}
		chunks, size := strconv.Itoa(z.Chunks), progress.Bytes(z.Bytes)
		if z.Unknown {
			chunks, size = "?", "?"
		}
		rows = append(rows, []string{
			z.ID.String(), z.Owner, yesNo(z.Served), chunks, size,
			strings.Join(backups, ","), strings.Join(ranges, ","), z.Problem,
		})
	}
	writeTable(out, rows)
}

// writeTable writes nothing if there is only the head.
func writeTable(out io.Writer, rows [][]string) {
	if len(rows) == 1 {
		return
	}
	fmt.Fprintln(out)
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i, cell := range row {
			row[i] = cmp.Or(Printable(cell), "-")
		}
		fmt.Fprintln(table, strings.Join(row, "\t"))
	}
	_ = table.Flush() // The error lasts in out.
}

func yesNo(yes bool) string {
	if yes {
		return "yes"
	}
	return "no"
}

// Printable escapes what could drive a terminal, or break a line or a table.
func Printable(text string) string {
	var out strings.Builder
	for _, r := range text {
		if strconv.IsGraphic(r) {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return out.String()
}

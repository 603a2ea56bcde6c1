package demo

import (
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/admin"
	"github.com/ramkeep/ramkeep/app/internal/progress"
)

// story words what was measured.
type story struct{ out io.Writer }

// tell writes a line, under a heading unless that is empty.
func (s story) tell(heading, format string, args ...any) {
	fmt.Fprintf(s.out, "%-9s%s\n", heading, fmt.Sprintf(format, args...))
}

func (s story) started(c *cluster, took time.Duration) {
	s.tell("Start", "%d nodes, each a process with logs of its own (%s I/O), in %s", len(c.nodes), c.device, seconds(took))
	s.tell("", "watch them at %s", c.statusPage())
}

func (s story) staying(c *cluster) {
	s.tell("Stay", "updating chunks until Ctrl-C; the status page is %s", c.statusPage())
	s.tell("", "talk to the cluster with: ramkeep status --addr %s", c.nodes[0].address)
}

func (s story) loaded(o Options, c *cluster, status admin.Status, took time.Duration) {
	zones := 0
	for _, zone := range status.Zones {
		if zone.Owner == c.master().address {
			zones++
		}
	}
	s.tell("Load", "%s of %s in %s, %s a second", chunks(o.Chunks), progress.Bytes(int64(o.Size)), seconds(took), grouped(int(float64(o.Chunks)/took.Seconds())))
	s.tell("", "%s has them in RAM, in %s, each durable on %d other nodes", c.master().name, progress.Count(zones, "zone"), leastReplicas(status))
}

func (s story) killed(master *process) {
	fmt.Fprintln(s.out)
	s.tell("Kill", "kill -9 %d (%s)", master.cmd.Process.Pid, master.name)
}

func (s story) recovered(c *cluster, expired time.Duration, zones []recovery) {
	s.tell("Detect", "its lease ran out %s after the kill", seconds(expired))
	s.tell("Recover", "its backups loaded the zones from their logs, side by side")
	fmt.Fprintln(s.out)
	const row = "  %-6s  %5v  %11s  %14s"
	s.tell("", row, "", "zones", "chunks", "readable after")
	var last time.Duration
	for _, node := range c.nodes {
		var (
			count, chunks int
			readable      time.Duration
		)
		for _, zone := range zones {
			if zone.Owner == node.address {
				count, chunks, readable = count+1, chunks+zone.Chunks, max(readable, zone.readable)
			}
		}
		if last = max(last, readable); count > 0 {
			s.tell("", row, node.name, count, grouped(chunks), seconds(readable))
		}
	}
	fmt.Fprintln(s.out)
	s.tell("", "all were back %s after the lease, %s after the kill", seconds(max(last-expired, 0)), seconds(last))
}

func (s story) verified(count int, took time.Duration) {
	s.tell("Verify", "read %s back in %s: same IDs, same bytes", chunks(count), seconds(took))
}

func (s story) healed(before, after admin.Status, took time.Duration) {
	copiedBefore := map[string]int64{}
	for _, node := range before.Nodes {
		copiedBefore[node.Address] = node.CopiedBytes
	}
	var copied int64
	for _, node := range after.Nodes {
		if node.Up {
			copied += node.CopiedBytes - copiedBefore[node.Address]
		}
	}
	s.tell("Heal", "copied %s; each zone had %d backups again %s after the kill", progress.Bytes(copied), leastReplicas(after), seconds(took))
}

// cleaned is the last line, and so tells whether the story could be written.
func (s story) cleaned() error {
	_, err := fmt.Fprintln(s.out, "\nThe nodes are stopped, and their files removed.")
	return err
}

func leastReplicas(status admin.Status) (least int) {
	for i, zone := range status.Zones {
		if i == 0 || len(zone.Backups) < least {
			least = len(zone.Backups)
		}
	}
	return least
}

func seconds(d time.Duration) string { return fmt.Sprintf("%.2f s", d.Seconds()) }

func chunks(n int) string {
	if n == 1 {
		return "1 chunk"
	}
	return grouped(n) + " chunks"
}

// grouped writes a number with commas between its thousands.
func grouped(n int) string {
	text := strconv.Itoa(n)
	for i := len(text) - 3; i > 0; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

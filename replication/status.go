package replication

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/names"
	"github.com/ramkeep/ramkeep/replication/internal/plan"
)

// Status describes a cluster.
type Status struct {
	_ struct{}

	// Healthy says that every zone is served, and has all the replicas that the nodes
	// which are up allow.
	Healthy bool `json:"healthy"`
	// Problem says why the node that was asked cannot vouch for the rest, if it cannot.
	Problem string       `json:"problem,omitempty"`
	Nodes   []NodeStatus `json:"nodes"`
	Zones   []ZoneStatus `json:"zones"`
}

// NodeStatus describes a node.
type NodeStatus struct {
	_ struct{}

	ID      core.NodeID `json:"id"`
	Address string      `json:"address"`
	Rack    string      `json:"rack"`
	// Roles has some of "master", "backup" and "superpeer".
	Roles []string `json:"roles"`
	// Up says that the node holds a lease, and has answered.
	Up          bool `json:"up"`
	Coordinator bool `json:"coordinator"`
	Draining    bool `json:"draining"`
	// Chunks and RAM are those of the zones that it owns.
	Chunks int   `json:"chunks"`
	RAM    int64 `json:"ram_bytes"`
	Zones  int   `json:"zones"`
	// Replicas counts the zones in its log.
	Replicas int `json:"replicas"`
	// Since it started, it has logged so many chunks, written so many bytes to its device, and sent
	// so many to fill replicas.
	LoggedChunks     int64  `json:"logged_chunks"`
	DiskWrittenBytes int64  `json:"disk_written_bytes"`
	CopiedBytes      int64  `json:"copied_bytes"`
	Problem          string `json:"problem,omitempty"`
}

// ZoneStatus describes a zone. Nodes go by their addresses.
type ZoneStatus struct {
	_ struct{}

	ID core.ZoneID `json:"id"`
	// A zone has either Ranges of chunk IDs, or as a partition of the names, Slots.
	Ranges []core.Range     `json:"ranges,omitempty"`
	Slots  []core.SlotRange `json:"slots,omitempty"`
	// Owner is empty while the zone has none.
	Owner string `json:"owner"`
	Term  uint64 `json:"term"`
	// Backups are those that are up and in sync, in the order of replication. Behind has
	// the others.
	Backups []string `json:"backups"`
	Behind  []string `json:"behind"`
	Served  bool     `json:"served"`
	// Recovering says that its owner is loading or moving it. Recovered is at least how much of it is
	// loaded, from 0 to 1.
	Recovering bool    `json:"recovering,omitempty"`
	Recovered  float64 `json:"recovered,omitempty"`
	Chunks     int     `json:"chunks"`
	Bytes      int64   `json:"bytes"`
	// Problem says why the zone is not healthy, if it is not.
	Problem string `json:"problem,omitempty"`
}

// Status asks all nodes. Without a quorum it gives what this one last knew, as not healthy.
func (n *Node) Status(ctx context.Context) (Status, error) {
	status := Status{Nodes: []NodeStatus{}, Zones: []ZoneStatus{}}
	state, err := n.current(ctx)
	if err != nil {
		status.Problem, state = err.Error(), n.directory.State()
	}
	if err := cmp.Or(state.Readable(), state.Complete()); err != nil && status.Problem == "" {
		status.Problem = err.Error()
	}
	reports := n.reports(ctx, state)
	if err := ctx.Err(); err != nil {
		return Status{}, err
	}

	usage := map[core.ZoneID]master.Usage{}
	for _, m := range state.Members() {
		r, up := reports[m.ID]
		node := NodeStatus{
			ID: m.ID, Address: m.Address, Rack: m.Rack, Roles: rolesOf(m), Up: up, Coordinator: up && state.Coordinator() == m.ID,
			Draining: m.Draining, Zones: len(r.Zones), Replicas: len(r.Replicas), CopiedBytes: r.Copied, Problem: r.Problem,
			LoggedChunks: r.LoggedChunks, DiskWrittenBytes: r.DiskBytes,
		}
		for _, u := range r.Zones {
			node.Chunks, node.RAM = node.Chunks+u.Chunks, node.RAM+u.RAM
			if z := state.Zone(u.Zone); z != nil && z.Owner == r.Process && r.Leased {
				usage[u.Zone] = u
			}
		}
		status.Nodes = append(status.Nodes, node)
	}
	// A node that has lost its data is a new one, and hides the old.
	status.Nodes = slices.DeleteFunc(slices.Clone(status.Nodes), func(old NodeStatus) bool {
		return !old.Up && slices.ContainsFunc(status.Nodes, func(other NodeStatus) bool { return other.Address == old.Address && other.ID > old.ID })
	})

	status.Healthy = status.Problem == ""
	wanted := map[core.NodeID][2]int{}
	for z := range state.Zones() {
		if z.Pending {
			continue
		}
		u, answered := usage[z.ID]
		zone := describeZone(state, z, u, reports)
		if zone.Served = answered && u.Problem == ""; !answered {
			zone.Problem = orphanhood(state, z)
		} else if zone.Problem == "" {
			want, known := wanted[z.Owner.Node]
			if !known {
				want[0], want[1] = plan.Wanted(state.Roster, z.Owner.Node)
				wanted[z.Owner.Node] = want
			}
			zone.Problem = shortfall(zone, want[0], want[1])
		}
		status.Healthy, status.Zones = status.Healthy && zone.Problem == "", append(status.Zones, zone)
	}
	return status, nil
}

// current returns the state as of now, on a node that is a part of its cluster.
func (n *Node) current(ctx context.Context) (*directory.State, error) {
	if err := n.joined(); err != nil {
		return nil, fmt.Errorf("%w: %s", core.ErrUnavailable, err.Error())
	}
	ctx, cancel := context.WithTimeout(ctx, n.options.Lease)
	defer cancel()
	state, err := n.directory.Sync(ctx)
	if err != nil {
		return nil, fmt.Errorf("%w: cannot reach a majority of the superpeers (or etcd): %s", core.ErrUnavailable, err.Error())
	}
	return state, nil
}

func rolesOf(m *directory.Member) []string {
	roles := []string{}
	for i, has := range []bool{m.Master, m.Backup, m.Superpeer} {
		if has {
			roles = append(roles, []string{"master", "backup", "superpeer"}[i])
		}
	}
	return roles
}

func describeZone(state *directory.State, z *directory.Zone, u master.Usage, reports map[core.NodeID]report) ZoneStatus {
	zone := ZoneStatus{
		ID: z.ID, Ranges: state.Pieces(z), Owner: state.Address(z.Owner.Node), Term: z.Term,
		Backups: []string{}, Behind: []string{}, Chunks: u.Chunks, Bytes: u.Bytes, Problem: u.Problem,
		Recovering: u.Recovering, Recovered: u.Recovered,
	}
	if z.Shape.Named() {
		for _, piece := range zone.Ranges {
			zone.Slots = append(zone.Slots, names.SlotsOf(piece))
		}
		zone.Ranges = nil
	}
	for _, b := range z.Backups {
		address := state.Address(b.Node)
		damage, has := reports[b.Node].Replicas[z.ID]
		if b.InSync && has && reports[b.Node].Problem == "" && !slices.Contains(u.Troubled, b.Node) {
			zone.Backups = append(zone.Backups, address)
		} else {
			zone.Behind = append(zone.Behind, address)
		}
		if damage != "" && zone.Problem == "" {
			zone.Problem = fmt.Sprintf("its replica on %s is damaged: %s", address, damage)
		}
	}
	return zone
}

func orphanhood(state *directory.State, z *directory.Zone) string {
	switch inSync := z.InSync(); {
	case state.Runs(z.Owner):
		return "its master does not answer"
	case len(inSync) > 0 && !slices.ContainsFunc(inSync, state.Up):
		return "its master is down, and so are all backups that are in sync"
	default:
		return "its master is down, and no other has taken it yet"
	}
}

// shortfall says what a zone that is served lacks.
func shortfall(zone ZoneStatus, total, elsewhere int) string {
	others := len(zone.Backups)
	if slices.Contains(zone.Backups, zone.Owner) {
		others--
	}
	switch {
	case len(zone.Backups) < total:
		return fmt.Sprintf("it has %d of %d replicas", len(zone.Backups), total)
	case others < elsewhere:
		return "one of its replicas is on its master's own disk, and has yet to move"
	default:
		return ""
	}
}

package replication

import (
	"fmt"
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/names"
	"github.com/ramkeep/ramkeep/replication/internal/plan"
)

// assessment works out a cluster's status from its metadata and its nodes' reports. It does no I/O.
type assessment struct {
	state      *directory.State
	reports    map[core.NodeID]report
	superpeers superpeerHealth

	// usage has the zones whose owner has answered.
	usage map[core.ZoneID]master.Usage
	// masters has the nodes that can take zones, and backups counts those that can take replicas.
	masters []*directory.Member
	backups int
	wanted  map[core.NodeID]wantedReplicas
}

// wantedReplicas is how many replicas the zones of one master should have, and how many of them on other nodes.
type wantedReplicas struct{ total, elsewhere int }

func newAssessment(state *directory.State, reports map[core.NodeID]report, superpeers superpeerHealth) *assessment {
	a := &assessment{
		state: state, reports: reports, superpeers: superpeers,
		usage: map[core.ZoneID]master.Usage{}, wanted: map[core.NodeID]wantedReplicas{},
	}
	for _, m := range state.Members() {
		r, answered := reports[m.ID]
		if answered && state.CanOwn(m.ID) {
			a.masters = append(a.masters, m)
		}
		if a.hasRoom(m.ID) {
			a.backups++
		}
		for _, u := range r.Zones {
			if z := state.Zone(u.Zone); z != nil && z.Owner == r.Process && r.Leased {
				a.usage[u.Zone] = u
			}
		}
	}
	return a
}

// hasRoom reports whether a node could take a replica now.
func (a *assessment) hasRoom(node core.NodeID) bool {
	return a.state.CanBackUp(node) && a.reports[node].works() && !a.reports[node].DiskFull
}

// complete fills in all of a status but its Problem.
func (a *assessment) complete(status *Status) {
	for _, m := range a.state.Members() {
		status.Nodes = append(status.Nodes, a.describeNode(m))
	}
	// A node that has lost its data is a new one, and hides the old.
	status.Nodes = slices.DeleteFunc(slices.Clone(status.Nodes), func(old NodeStatus) bool {
		return !old.Up && slices.ContainsFunc(status.Nodes, func(other NodeStatus) bool {
			return other.Address == old.Address && other.ID > old.ID
		})
	})

	status.Reasons = slices.Concat(a.superpeers.Problems, a.reasons(status.Problem == ""))
	status.Healthy = status.Problem == "" && len(status.Reasons) == 0
	tolerated := a.spareNodes()
	for z := range a.state.Zones() {
		if z.Pending {
			continue
		}
		zone := a.describeZone(z)
		status.Zones = append(status.Zones, zone)
		status.Healthy = status.Healthy && zone.Problem == ""
		tolerated = min(tolerated, len(zone.Backups)-1)
	}
	if status.Problem == "" {
		status.ToleratedFailures = max(tolerated, 0)
	}
}

// reasons lists what is wrong with nodes in a way that affects the cluster. Some of it shows in zones too, but
// a cluster that has no zones yet must not look healthy either if its first write would be refused.
func (a *assessment) reasons(current bool) (reasons []string) {
	for _, m := range a.state.Members() {
		if stall := a.reports[m.ID].Stall; stall != "" {
			reasons = append(reasons, fmt.Sprintf("node %s makes no progress: %s", m.Address, stall))
		}
	}
	switch needed := a.neededBackups(); {
	case !current:
	case len(a.masters) == 0:
		reasons = append(reasons, "no node with the master role is up and not draining")
	case a.backups < needed:
		reasons = append(reasons, fmt.Sprintf(
			"too few backups are up and have room: they number %d, and replication.min_replicas is %d",
			a.backups, needed))
	}
	return reasons
}

// neededBackups returns the highest min_replicas of the masters.
func (a *assessment) neededBackups() (needed int) {
	for _, m := range a.masters {
		needed = max(needed, m.MinReplicas)
	}
	return needed
}

// spareNodes returns how many nodes may fail before the cluster lacks a master, backups or its majority.
func (a *assessment) spareNodes() int {
	spare := min(len(a.masters)-1, a.backups-a.neededBackups())
	if a.superpeers.Embedded {
		spare = min(spare, a.superpeers.Spare)
	}
	return spare
}

func (a *assessment) describeNode(m *directory.Member) NodeStatus {
	r, up := a.reports[m.ID]
	node := NodeStatus{
		ID: m.ID, Address: m.Address, Rack: m.Rack, Roles: rolesOf(m), Draining: m.Draining,
		Up: up, Coordinator: up && a.state.Coordinator() == m.ID, Zones: len(r.Zones), Replicas: len(r.Replicas),
		CopiedBytes: r.Copied, LoggedChunks: r.LoggedChunks, DiskWrittenBytes: r.DiskBytes, Warnings: r.Warnings,
	}
	for _, u := range r.Zones {
		node.Chunks, node.RAM = node.Chunks+u.Chunks, node.RAM+u.RAM
	}
	switch {
	case r.Problem != "":
		node.Problem = r.Problem
	case r.Stall != "":
		node.Problem = "it makes no progress"
	case r.DiskFull:
		node.Problem = "its disk is full"
	}
	return node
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

func (a *assessment) describeZone(z *directory.Zone) ZoneStatus {
	u, answered := a.usage[z.ID]
	zone := ZoneStatus{
		ID: z.ID, Ranges: a.state.Pieces(z), Owner: a.state.Address(z.Owner.Node), Term: z.Term,
		Backups: []string{}, Behind: []string{}, Chunks: u.Chunks, Bytes: u.Bytes, Problem: u.Problem,
		Served: answered && u.Problem == "", Recovering: u.Recovering, Recovered: u.Recovered,
	}
	zone.Unknown = !zone.Served && u.Chunks == 0
	if z.Shape.Named() {
		for _, piece := range zone.Ranges {
			zone.Slots = append(zone.Slots, names.SlotsOf(piece))
		}
		zone.Ranges = nil
	}
	for _, b := range z.Backups {
		address, r := a.state.Address(b.Node), a.reports[b.Node]
		damage, has := r.Replicas[z.ID]
		if b.InSync && has && r.works() && !slices.Contains(u.Troubled, b.Node) {
			zone.Backups = append(zone.Backups, address)
		} else {
			zone.Behind = append(zone.Behind, address)
		}
		if damage != "" && zone.Problem == "" {
			zone.Problem = fmt.Sprintf("its replica on %s is damaged: %s", address, damage)
		}
	}
	if !answered {
		zone.Problem = a.whyNoMaster(z)
	}
	if zone.Problem == "" {
		zone.Problem = a.whyNoWrites(z, zone)
	}
	if zone.Problem == "" {
		zone.Problem = a.missingReplicas(z, zone)
	}
	return zone
}

func (a *assessment) whyNoMaster(z *directory.Zone) string {
	report := a.reports[z.Owner.Node]
	switch inSync := z.InSync(); {
	case a.state.Runs(z.Owner) && report.Process == z.Owner && !report.Leased:
		return "its master has no lease"
	case a.state.Runs(z.Owner):
		return "its master does not answer"
	case len(inSync) > 0 && !slices.ContainsFunc(inSync, a.state.Up):
		return "its master is down, and so are all backups that are in sync"
	default:
		return "its master is down, and no other has taken it yet"
	}
}

// whyNoWrites says why a zone that is served refuses writes, if it does.
func (a *assessment) whyNoWrites(z *directory.Zone, zone ZoneStatus) string {
	if needed := a.state.Member(z.Owner.Node).MinReplicas; len(zone.Backups) < needed {
		return fmt.Sprintf("it takes no writes: its replicas number %d, and replication.min_replicas is %d",
			len(zone.Backups), needed)
	}
	for _, node := range z.InSync() {
		if a.reports[node].DiskFull {
			return fmt.Sprintf("it takes only deletes: the disk of its backup %s is full", a.state.Address(node))
		}
	}
	if a.reports[z.Owner.Node].OutOfMemory {
		return "it takes only deletes: its master has reached node.memory_limit"
	}
	return ""
}

// missingReplicas says which replicas a zone lacks that the nodes which are up would allow.
func (a *assessment) missingReplicas(z *directory.Zone, zone ZoneStatus) string {
	want, others := a.wantedOf(z.Owner.Node), len(zone.Backups)
	if slices.Contains(zone.Backups, zone.Owner) {
		others--
	}
	switch {
	case len(zone.Backups) < want.total:
		return fmt.Sprintf("it has %d of %d replicas", len(zone.Backups), want.total)
	case others < want.elsewhere:
		return "one of its replicas is on its master's own disk, and has yet to move"
	default:
		return ""
	}
}

// wantedOf counts a node with a full disk towards the total, but lets the master's own disk stand in for it.
func (a *assessment) wantedOf(owner core.NodeID) wantedReplicas {
	want, known := a.wanted[owner]
	if !known {
		others := a.backups
		if a.hasRoom(owner) {
			others--
		}
		want.total, want.elsewhere = plan.Wanted(a.state.Roster, owner)
		want.elsewhere = min(want.elsewhere, others)
		a.wanted[owner] = want
	}
	return want
}

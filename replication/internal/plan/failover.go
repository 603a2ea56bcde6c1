package plan

import (
	"slices"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
)

// Failover returns new records for the zones whose owners are gone. A zone goes
// back to its node if that has only restarted, else to a backup that is in sync, else
// to any master. Among equals, the zones are spread so that they recover in parallel.
func Failover(s *directory.State) []*directory.Zone {
	var orphans []*directory.Zone
	owned, given := map[core.NodeID]int{}, map[core.NodeID]int{}
	for z := range s.Zones() {
		if s.Runs(z.Owner) {
			owned[z.Owner.Node]++
		} else {
			orphans = append(orphans, z)
		}
	}
	if len(orphans) == 0 {
		return nil
	}

	var masters []core.NodeID
	for _, m := range s.Members() {
		if m.Master && s.Up(m.ID) {
			masters = append(masters, m.ID)
		}
	}
	leastBusy := func(nodes []core.NodeID, fit func(core.NodeID) bool) (best core.NodeID) {
		for _, n := range nodes {
			if fit(n) && (best == 0 || given[n] < given[best] || given[n] == given[best] && owned[n] < owned[best]) {
				best = n
			}
		}
		return best
	}

	var records []*directory.Zone
	for _, z := range orphans {
		if z.Pending {
			records = append(records, Retire(z))
			continue
		}
		inSync := z.InSync()
		if len(inSync) > 0 && !slices.ContainsFunc(inSync, s.Up) {
			continue // Nobody could recover it.
		}
		willing := func(n core.NodeID) bool { return s.CanOwn(n) && !slices.Contains(z.Declined, n) }
		node := leastBusy([]core.NodeID{z.Owner.Node}, willing)
		if node == 0 {
			node = leastBusy(inSync, willing)
		}
		if node == 0 {
			node = leastBusy(masters, willing)
		}
		if node == 0 {
			node = leastBusy(masters, s.Up)
		}
		if owner, up := s.Process(node); up {
			given[node]++
			records = append(records, z.GivenTo(owner))
		}
	}
	return records
}

// Retire gives up a zone that was being split off.
func Retire(z *directory.Zone) *directory.Zone {
	next := z.GivenTo(directory.Process{})
	next.Retired, next.Backups = true, nil
	return next
}

// Decline returns the record with which an owner that cannot recover a zone passes
// it on, or nil if no other master is left to try.
func Decline(r *directory.Roster, z *directory.Zone) *directory.Zone {
	next := z.GivenTo(directory.Process{})
	next.Declined = append(next.Declined, z.Owner.Node)
	if slices.ContainsFunc(r.Members(), func(m *directory.Member) bool { return r.CanOwn(m.ID) && !slices.Contains(next.Declined, m.ID) }) {
		return next
	}
	return nil
}

// Owned counts each node's zones.
func Owned(s *directory.State) map[core.NodeID]int {
	owned := map[core.NodeID]int{}
	for z := range s.Zones() {
		owned[z.Owner.Node]++
	}
	return owned
}

// LeastLoaded returns the master with the fewest zones, or 0 if none is up. Of
// equals it picks the first after a node, so that different nodes pick differently.
func LeastLoaded(s *directory.State, after core.NodeID) core.NodeID {
	owned := Owned(s)
	var best core.NodeID
	for _, m := range s.Members() {
		if s.CanOwn(m.ID) && (best == 0 || owned[m.ID] < owned[best] || owned[m.ID] == owned[best] && m.ID-after < best-after) {
			best = m.ID
		}
	}
	return best
}

// Forgettable returns the nodes that are down, have nothing that a zone counts on, and
// are not expected back: they were drained, or a newer node has their address. An older one
// does not count: it is what a wiped node was, whose lease outlasts it while that one joins.
func Forgettable(s *directory.State) []*directory.Member {
	members := s.Members()
	newest := map[string]core.NodeID{}
	for _, m := range members {
		if s.Up(m.ID) {
			newest[m.Address] = max(newest[m.Address], m.ID)
		}
	}
	members = slices.DeleteFunc(members, func(m *directory.Member) bool { return s.Up(m.ID) || !m.Draining && newest[m.Address] < m.ID })
	if len(members) == 0 {
		return nil
	}
	used := map[core.NodeID]bool{}
	for z := range s.Zones() {
		used[z.Owner.Node] = true
		for _, b := range z.Backups {
			used[b.Node] = true
		}
	}
	return slices.DeleteFunc(members, func(m *directory.Member) bool { return used[m.ID] })
}

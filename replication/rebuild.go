package replication

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/backup"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/peer"
	"github.com/ramkeep/ramkeep/replication/internal/plan"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
)

// rebuildTimeout bounds each step of a rebuild.
const rebuildTimeout = 30 * time.Second

// Rebuilt says what [Node.RebuildMetadata] has found.
type Rebuilt struct {
	_ struct{}

	// Nodes are the addresses of those whose logs were read.
	Nodes []string `json:"nodes"`
	Zones int      `json:"zones"`
	// Incomplete counts the zones of which some replicas were not found.
	Incomplete int `json:"incomplete"`
}

// survivor is a node that waits for the metadata, with its replicas.
type survivor struct {
	*directory.Stranded
	replicas []replica.State
}

// RebuildMetadata works the metadata out from the logs of the nodes that wait for it, after
// the data of the superpeers (or etcd) were lost. It works on a node that is not ready. Nodes
// that start later are refused, so it fails if some replicas are missing, unless forced.
func (n *Node) RebuildMetadata(ctx context.Context, force bool) (Rebuilt, error) {
	select {
	case <-n.connected:
	default:
		return Rebuilt{}, fmt.Errorf("%w: %s", core.ErrUnavailable, n.joined().Error())
	}
	step, cancel := context.WithTimeout(ctx, n.options.RequestTimeout)
	defer cancel()
	state, err := n.directory.Sync(step)
	if err != nil {
		return Rebuilt{}, fmt.Errorf("%w: %s", core.ErrUnavailable, err.Error())
	}
	if err := rebuildable(state); err != nil {
		return Rebuilt{}, err
	}
	var survivors []survivor
	for _, store := range slices.Sorted(maps.Keys(state.Stranded)) {
		s := survivor{Stranded: state.Stranded[store]}
		if s.Blank {
			continue
		}
		if len(survivors) > 0 && survivors[0].Identity.Cluster != s.Identity.Cluster {
			return Rebuilt{}, fmt.Errorf("the nodes %s and %s are of different clusters: stop the one that does not belong here",
				survivors[0].Member.Address, s.Member.Address)
		}
		client := peer.NewClient(n.options.Transport, peer.Target{Address: s.Member.PeerAddress, Identity: s.Identity}, 2*n.options.Lease)
		s.replicas, err = backup.Inventory.Call(ctx, client, peer.Nothing{})
		if client.Close(); err != nil {
			return Rebuilt{}, fmt.Errorf("%w: node %s: %s", core.ErrUnavailable, s.Member.Address, err.Error())
		}
		survivors = append(survivors, s)
	}
	if len(survivors) == 0 {
		return Rebuilt{}, errors.New("no node waits for a rebuild: start the nodes that have logs first")
	}
	slices.SortFunc(survivors, func(a, b survivor) int { return cmp.Compare(a.Member.Address, b.Member.Address) })
	return n.rebuild(ctx, survivors, force)
}

// rebuildAlone needs no command: a node that never had company has all there is.
func (n *Node) rebuildAlone(ctx context.Context, self directory.Stranded) error {
	rebuilt, err := n.rebuild(ctx, []survivor{{Stranded: &self, replicas: n.backup.Inventory()}}, true)
	if err == nil && !n.options.volatile() {
		n.options.Logger.Warn("the metadata were missing, and have been rebuilt from the logs", "zones", rebuilt.Zones)
	}
	return err
}

func rebuildable(state *directory.State) error {
	if state.HasZones() && (state.Cluster == nil || !state.Cluster.Rebuilding) {
		return errors.New("the metadata have zones, so there is nothing to rebuild; to replace them, stop all nodes " +
			"and remove the metadata directory of every superpeer first")
	}
	return state.Readable()
}

// rebuild can be run again if it is cut short. No node joins, and no zone is created, before
// it has ended. The nodes get new IDs, which no chunk ID depends on.
func (n *Node) rebuild(ctx context.Context, survivors []survivor, force bool) (Rebuilt, error) {
	_, found := zonesOf(survivors, func(survivor) core.NodeID { return 0 })
	if found.Incomplete > 0 && !force {
		return found, fmt.Errorf("%d of %d zones lack replicas on the %d nodes that wait: start the other nodes, or if they are lost, add --force",
			found.Incomplete, found.Zones, len(survivors))
	}
	err := n.editCluster(ctx, func(state *directory.State, cluster *directory.Cluster, _ *directory.Transaction) (bool, error) {
		done := cluster.Rebuilding
		cluster.Rebuilding = true
		return done, rebuildable(state)
	})
	for _, s := range survivors {
		err = cmp.Or(err, n.editCluster(ctx, func(state *directory.State, cluster *directory.Cluster, t *directory.Transaction) (bool, error) {
			member, failure := cluster.Admit(s.Member)
			t.PutMember(member)
			return state.MemberOf(s.Member.Store) != nil, cmp.Or(err, failure)
		}))
	}
	if err != nil {
		return found, err
	}

	zones, _ := zonesOf(survivors, func(s survivor) core.NodeID { return n.directory.State().MemberOf(s.Member.Store).ID })
	for len(zones) > 0 {
		state, t, rest := n.directory.State(), new(directory.Transaction), zones
		if state.Cluster == nil || !state.Cluster.Rebuilding {
			return found, errors.New("another rebuild has ended meanwhile")
		}
		for ; len(rest) > 0 && !t.Full(); rest = rest[1:] {
			t.PutZone(state.Replacing(*rest[0]))
		}
		if ok, err := n.commit(ctx, t.RestsOnCluster(state.Roster)); err != nil {
			return found, err
		} else if ok {
			zones = rest
		}
	}
	return found, n.editCluster(ctx, func(_ *directory.State, cluster *directory.Cluster, _ *directory.Transaction) (bool, error) {
		done := !cluster.Rebuilding
		cluster.Rebuilding = false
		return done, nil
	})
}

func zonesOf(survivors []survivor, idOf func(survivor) core.NodeID) (zones []*directory.Zone, found Rebuilt) {
	held := map[core.ZoneID][]plan.Holding{}
	for _, s := range survivors {
		found.Nodes = append(found.Nodes, s.Member.Address)
		node := idOf(s)
		for _, state := range s.replicas {
			held[state.Zone] = append(held[state.Zone], plan.Holding{Node: node, Store: s.Member.Store, State: state})
		}
	}
	for _, id := range slices.Sorted(maps.Keys(held)) {
		rebuilt := plan.Rebuild(held[id])
		if zones = append(zones, rebuilt.Zone); !rebuilt.Zone.Retired {
			found.Zones++
		}
		if rebuilt.Missing > 0 {
			found.Incomplete++
		}
	}
	return zones, found
}

// editCluster commits the cluster's record as edit leaves it, until edit says that it is done.
func (n *Node) editCluster(ctx context.Context, edit func(*directory.State, *directory.Cluster, *directory.Transaction) (done bool, err error)) error {
	for {
		state, cluster, t := n.directory.State(), directory.NewCluster(), new(directory.Transaction)
		if state.Cluster != nil {
			cluster = *state.Cluster
		}
		if done, err := edit(state, &cluster, t); done || err != nil {
			return err
		}
		if _, err := n.commit(ctx, t.PutCluster(cluster)); err != nil {
			return err
		}
	}
}

func (n *Node) commit(ctx context.Context, t *directory.Transaction) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, rebuildTimeout)
	defer cancel()
	return n.directory.Commit(ctx, t)
}

// AcceptLoss makes a zone that cannot be recovered go on from the best replica that is up and
// not damaged, and returns that one's address. If there is none, the zone goes on without
// chunks. Writes that only other replicas have are lost for good.
func (n *Node) AcceptLoss(ctx context.Context, zone core.ZoneID) (from string, err error) {
	state, err := n.current(ctx)
	if err != nil {
		return "", err
	}
	z := state.Zone(zone)
	switch {
	case z == nil || z.Pending:
		return "", fmt.Errorf("zone %v: %w; \"ramkeep status --zones\" lists the zones", zone, core.ErrNotFound)
	case z.Serving && state.Runs(z.Owner):
		return "", fmt.Errorf("zone %v is served, so it has no loss to accept", zone)
	}
	var held []plan.Holding
	for _, m := range state.Members() {
		link, err := n.links.To(m.ID)
		if err != nil {
			continue // It is down.
		}
		replicas, err := backup.Inventory.Call(ctx, link.Client, peer.Nothing{})
		if err != nil {
			return "", fmt.Errorf("%w: node %s: %s", core.ErrUnavailable, m.Address, err.Error())
		}
		if i := slices.IndexFunc(replicas, func(r replica.State) bool { return r.Zone == zone }); i >= 0 {
			if b, _ := z.Backup(m.ID); b.InSync && replicas[i].Damage == "" && replicas[i].Label.Standing.Version <= z.LastServed() {
				return "", fmt.Errorf("zone %v has a replica on %s that is in sync, so it can be recovered without a loss", zone, m.Address)
			}
			held = append(held, plan.Holding{Node: m.ID, State: replicas[i]})
		}
	}
	next := plan.AcceptLoss(z, held)
	ok, err := n.commit(ctx, new(directory.Transaction).PutZone(next))
	if now := n.directory.State().Zone(zone); !ok && now != nil { // Its answer may have been lost.
		ok = now.Term >= next.Term && !slices.ContainsFunc(now.InSync(), func(node core.NodeID) bool { return slices.Contains(z.InSync(), node) })
	}
	if err != nil || !ok {
		return "", fmt.Errorf("%w: the record of zone %v has changed meanwhile, or etcd did not answer; see \"ramkeep status\"", core.ErrUncertain, zone)
	}
	if len(next.Backups) > 0 {
		from = state.Address(next.Backups[0].Node)
	}
	return from, nil
}

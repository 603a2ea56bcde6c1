package replication

import (
	"context"
	"errors"
	"fmt"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/owner"
	"github.com/ramkeep/ramkeep/replication/internal/plan"
)

// Drain moves all zones and replicas off the node at an address, and returns once nothing
// depends on it. The node takes no new ones until [Node.Undrain]. When it is down as well,
// the cluster forgets it. Being a superpeer is not affected.
func (n *Node) Drain(ctx context.Context, address string) (moved Moved, err error) {
	state, m, err := n.findMember(ctx, address)
	if err != nil {
		return moved, err
	}
	if err := canDoWithout(state, m); err != nil {
		return moved, fmt.Errorf("cannot drain %s: %w; add a node first", address, err)
	}
	_, replicas := holdings(state, m.ID)
	for _, other := range state.Members() { // Those that are down are what it was before its disk was wiped.
		if other.ID == m.ID || other.Address == address && !state.Up(other.ID) {
			if err := n.setDraining(ctx, other.ID, true); err != nil {
				return moved, err
			}
		}
	}
	for {
		var zones []core.ZoneID
		left := 0
		state, err := n.await(ctx, func(s *directory.State) bool {
			zones, left = holdings(s, m.ID)
			now := s.Member(m.ID)
			return len(zones) > 0 || left == 0 || now == nil || !now.Draining
		})
		switch {
		case err != nil:
			return moved, err
		case len(zones) == 0 && left == 0:
			moved.Replicas = replicas
			return moved, nil
		case state.Member(m.ID) == nil || !state.Member(m.ID).Draining:
			return moved, fmt.Errorf("the drain of %s was undone", address)
		}
		target := plan.LeastLoaded(state, m.ID)
		if target == 0 {
			return moved, fmt.Errorf("%w: %w", core.ErrUnavailable, owner.ErrNoMaster)
		}
		if err := n.move(ctx, owner.MoveRequest{Zone: zones[0], To: target}, &moved); err != nil {
			return moved, err
		}
	}
}

// Undrain lets a node take zones and replicas again. [Node.Rebalance] gives it some.
func (n *Node) Undrain(ctx context.Context, address string) error {
	_, m, err := n.findMember(ctx, address)
	if err != nil {
		return err
	}
	return n.setDraining(ctx, m.ID, false)
}

func (n *Node) setDraining(ctx context.Context, node core.NodeID, draining bool) error {
	ctx, cancel := context.WithTimeout(ctx, n.options.RequestTimeout)
	defer cancel()
	for {
		m := n.directory.State().Member(node)
		if m == nil || m.Draining == draining {
			return nil
		}
		next := *m
		next.Draining = draining
		if _, err := n.directory.Commit(ctx, new(directory.Transaction).PutMember(next)); err != nil {
			return fmt.Errorf("%w: %s", core.ErrUncertain, err.Error())
		}
	}
}

// holdings returns the zones that a node owns, and the number that it backs up.
func holdings(state *directory.State, node core.NodeID) (zones []core.ZoneID, replicas int) {
	for z := range state.Zones() {
		if z.Owner.Node == node && !z.Pending {
			zones = append(zones, z.ID)
		}
		if _, listed := z.Backup(node); listed {
			replicas++
		}
	}
	return zones, replicas
}

func canDoWithout(state *directory.State, leaving *directory.Member) error {
	masters, backups, needed := 0, 0, 0
	for _, m := range state.Members() {
		if m.ID != leaving.ID && state.CanOwn(m.ID) {
			masters, needed = masters+1, max(needed, m.MinReplicas)
		}
		if m.ID != leaving.ID && state.CanBackUp(m.ID) {
			backups++
		}
	}
	if masters == 0 {
		return errors.New("no other master is up")
	}
	if backups < needed {
		return fmt.Errorf("%d backups would be left, and writes need %d (replication.min_replicas)", backups, needed)
	}
	return nil
}

package replication

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/names"
	"github.com/ramkeep/ramkeep/replication/internal/owner"
	"github.com/ramkeep/ramkeep/replication/internal/peer"
	"github.com/ramkeep/ramkeep/replication/internal/plan"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

const (
	// stallLimit is how long a move may go on while nothing in the metadata changes.
	stallLimit = 10 * time.Minute
	// moveTries bounds the tries to move a zone that is not served.
	moveTries = 120
	movePause = 250 * time.Millisecond
	// slotWeight is the bytes that a slot counts as, beside its names.
	slotWeight = 64
)

// Moved counts the work of a call that moves zones. If such a call fails or its context
// ends, what has moved stays so, and calling again does the rest.
type Moved struct {
	_ struct{}

	// Zones have gone to another master, and Replicas to other backups.
	Zones    int `json:"zones"`
	Replicas int `json:"replicas"`
}

// Migrate gives a zone to the master at an address, and returns once that serves it. Calls
// on the zone wait while it is loaded there.
func (n *Node) Migrate(ctx context.Context, zone core.ZoneID, to string) (moved Moved, err error) {
	state, target, err := n.findMaster(ctx, to)
	if err != nil {
		return moved, err
	}
	if z := state.Zone(zone); z == nil || z.Pending {
		return moved, fmt.Errorf("zone %v: %w; \"ramkeep status --zones\" lists the zones", zone, core.ErrNotFound)
	}
	return moved, n.move(ctx, owner.MoveRequest{Zone: zone, To: target}, &moved)
}

// MigrateRange is Migrate for the zones that have some of a range's IDs. Of those that have
// other IDs too, the range is split off as a new zone.
func (n *Node) MigrateRange(ctx context.Context, r core.Range, to string) (Moved, error) {
	r.First = max(r.First, names.Space.Last+1)
	return n.migrateRange(ctx, r, to)
}

func (n *Node) migrateRange(ctx context.Context, r core.Range, to string) (moved Moved, err error) {
	state, target, err := n.findMaster(ctx, to)
	if err != nil {
		return moved, err
	}
	pieces := slices.Collect(state.Tree.Within(r))
	if r.First > r.Last || len(pieces) == 0 {
		return moved, fmt.Errorf("range %v: %w in any zone; \"ramkeep status --zones\" lists their ranges", r, core.ErrNotFound)
	}
	for _, piece := range pieces {
		request := owner.MoveRequest{Zone: piece.Zone, To: target}
		if slices.ContainsFunc(state.Pieces(state.Zone(piece.Zone)), func(p core.Range) bool { return p.First < r.First || p.Last > r.Last }) {
			request.Range = &core.Range{First: max(r.First, piece.First), Last: min(r.Last, piece.Last)}
		}
		if err := n.move(ctx, request, &moved); err != nil {
			return moved, err
		}
	}
	return moved, nil
}

func (n *Node) findMaster(ctx context.Context, address string) (*directory.State, core.NodeID, error) {
	state, m, err := n.findMember(ctx, address)
	if err != nil {
		return nil, 0, err
	}
	if !state.CanOwn(m.ID) {
		return nil, 0, fmt.Errorf("node %s is down, draining or no master: pick another", address)
	}
	return state, m.ID, nil
}

// findMember prefers the newest of the nodes that have had an address.
func (n *Node) findMember(ctx context.Context, address string) (*directory.State, *directory.Member, error) {
	state, err := n.current(ctx)
	if err != nil {
		return nil, nil, err
	}
	var found *directory.Member
	for _, m := range state.Members() {
		if m.Address == address && (found == nil || !state.Up(found.ID)) {
			found = m
		}
	}
	if found == nil {
		return nil, nil, fmt.Errorf("node %.100q: %w; give its address as \"ramkeep status\" shows it", address, core.ErrNotFound)
	}
	return state, found, nil
}

// move has a zone's owner hand it over, and waits until it is served again.
func (n *Node) move(ctx context.Context, request owner.MoveRequest, moved *Moved) error {
	var zone core.ZoneID
	err := n.askOwner(ctx, request.Zone, func(node core.NodeID, client *peer.Client) (err error) {
		if node != request.To {
			zone, err = owner.Move.Call(ctx, client, request)
		}
		return err
	})
	if err != nil || zone == 0 {
		return err
	}
	state, err := n.await(ctx, func(s *directory.State) bool { z := s.Zone(zone); return z != nil && z.Serving && s.Runs(z.Owner) })
	if err != nil {
		return fmt.Errorf("zone %v is not served yet: %w", zone, err)
	}
	if now := state.Zone(zone).Owner.Node; now != request.To && request.To != 0 {
		return fmt.Errorf("%s could not take zone %v, and its log says why; %s serves it", state.Address(request.To), zone, state.Address(now))
	}
	moved.Zones++
	return nil
}

// askOwner rides out a failover of the zone.
func (n *Node) askOwner(ctx context.Context, zone core.ZoneID, ask func(core.NodeID, *peer.Client) error) (err error) {
	for range moveTries {
		z := n.directory.State().Zone(zone)
		if z == nil {
			return fmt.Errorf("zone %v: %w", zone, core.ErrNotFound)
		}
		link, failure := n.links.To(z.Owner.Node)
		if err = failure; err == nil {
			err = ask(z.Owner.Node, link.Client)
		}
		if !errors.Is(err, wire.ErrNotServed) && !errors.Is(err, peer.ErrUnreached) {
			return err
		}
		if err := event.Sleep(ctx, movePause, nil); err != nil {
			return err
		}
	}
	return fmt.Errorf("%w: %s", core.ErrUnavailable, err.Error())
}

// await returns a state, no older than the call, in which something is true.
func (n *Node) await(ctx context.Context, done func(*directory.State) bool) (*directory.State, error) {
	for since, last := time.Now(), (*directory.State)(nil); ; {
		changed := n.directory.Changed()
		state, err := n.current(ctx)
		switch {
		case err == nil && done(state):
			return state, nil
		case n.life.Err() != nil:
			return nil, context.Cause(n.life)
		case state != nil && state != last:
			since, last = time.Now(), state
		case time.Since(since) > stallLimit:
			return nil, fmt.Errorf("nothing has changed for %v; \"ramkeep status\" says what is wrong", stallLimit)
		}
		if err := event.Sleep(ctx, time.Second, changed); err != nil {
			return nil, err
		}
	}
}

// Rebalance moves zones until the masters hold about the same bytes, splitting partitions if
// they are too few for that. Then it moves replicas
// until the backups hold about as many, as far as the placer's choices allow.
func (n *Node) Rebalance(ctx context.Context) (moved Moved, err error) {
	state, err := n.refine(ctx)
	if err != nil {
		return moved, err
	}
	sizes := map[core.ZoneID]int64{}
	for _, r := range n.reports(ctx, state) {
		for _, u := range r.Zones {
			sizes[u.Zone] = u.Bytes + int64(u.Chunks)*plan.ChunkOverhead
			if z := state.Zone(u.Zone); z != nil && z.Shape.Named() { // Its slots will fill, if they are empty.
				sizes[u.Zone] += slotWeight * int64(slotCount(state.Pieces(z)))
			}
		}
	}
	for _, m := range plan.Rebalance(state, sizes) {
		if err := n.move(ctx, owner.MoveRequest{Zone: m.Zone, To: m.To}, &moved); err != nil {
			return moved, err
		}
	}
	if state, err = n.await(ctx, replicasAtRest); err != nil || n.options.Placer == nil {
		return moved, err
	}
	for _, change := range plan.SpreadReplicas(state, n.owner.Placement(state)) {
		err := n.askOwner(ctx, change.Zone, func(_ core.NodeID, client *peer.Client) error {
			_, err := owner.Retarget.Call(ctx, client, change)
			return err
		})
		if err != nil {
			return moved, err
		}
		before := state.Zone(change.Zone).InSync()
		moved.Replicas += len(slices.DeleteFunc(change.Backups, func(node core.NodeID) bool { return slices.Contains(before, node) }))
	}
	_, err = n.await(ctx, replicasAtRest)
	return moved, err
}

// replicasAtRest reports whether no zone that is served has a replica on its way.
func replicasAtRest(state *directory.State) bool {
	wanted := map[core.NodeID]int{}
	for z := range state.Zones() {
		if !state.Runs(z.Owner) || !z.Serving {
			continue
		}
		if _, known := wanted[z.Owner.Node]; !known {
			_, wanted[z.Owner.Node] = plan.Wanted(state.Roster, z.Owner.Node)
		}
		elsewhere := 0
		for _, b := range z.Backups {
			if state.CanBackUp(b.Node) && (!b.InSync || b.Leaving) {
				return false
			} else if b.Node != z.Owner.Node {
				elsewhere++
			}
		}
		if elsewhere < wanted[z.Owner.Node] {
			return false
		}
	}
	return true
}

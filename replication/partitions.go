package replication

import (
	"context"
	"fmt"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/names"
	"github.com/ramkeep/ramkeep/replication/internal/owner"
	"github.com/ramkeep/ramkeep/replication/internal/plan"
)

func slotCount(pieces []core.Range) (count int) {
	for _, piece := range pieces {
		count += names.SlotsOf(piece).Last - names.SlotsOf(piece).First + 1
	}
	return count
}

// Shard is a node that is up, with the slots that it answers for.
type Shard struct {
	_ struct{}

	Node    core.NodeID
	Address string
	// Self says that it is the node that was asked.
	Self bool
	// Slots are in ascending order. A node may have none.
	Slots []core.SlotRange
}

// Shards says where the names are, as far as this node knows, in order of node ID. Every slot is in
// one shard: those whose master is down are this node's, which forwards to the next.
func (n *Node) Shards(ctx context.Context) ([]Shard, error) {
	if err := n.Err(); err != nil {
		return nil, err
	}
	if err := n.owner.CoverSlots(ctx); err != nil {
		return nil, err
	}
	state, self := n.directory.State(), n.owner.Self().Node
	slots := map[core.NodeID][]core.SlotRange{}
	for piece := range state.Tree.Within(names.Space) {
		node, r := self, names.SlotsOf(piece.Range)
		if z := state.Zone(piece.Zone); state.Runs(z.Owner) {
			node = z.Owner.Node
		}
		if own := slots[node]; len(own) > 0 && own[len(own)-1].Last+1 == r.First {
			own[len(own)-1].Last = r.Last
		} else {
			slots[node] = append(own, r)
		}
	}
	var shards []Shard
	for _, m := range state.Members() {
		if state.Up(m.ID) || m.ID == self {
			shards = append(shards, Shard{Node: m.ID, Address: m.Address, Self: m.ID == self, Slots: slots[m.ID]})
		}
	}
	return shards, nil
}

// MigrateSlots is [Node.MigrateRange] for the names of some slots.
func (n *Node) MigrateSlots(ctx context.Context, slots core.SlotRange, to string) (Moved, error) {
	if slots.First < 0 || slots.First > slots.Last || slots.Last >= core.Slots {
		return Moved{}, fmt.Errorf("the slots %d-%d are no range from 0 to %d", slots.First, slots.Last, core.Slots-1)
	}
	if err := n.owner.CoverSlots(ctx); err != nil {
		return Moved{}, err
	}
	return n.migrateRange(ctx, names.RangeOf(slots.First, slots.Last), to)
}

// refine splits partitions until there are enough to spread over the masters.
func (n *Node) refine(ctx context.Context) (*directory.State, error) {
	for {
		state, err := n.current(ctx)
		if err != nil {
			return nil, err
		}
		zone, half, coarse := plan.Coarse(state)
		if !coarse {
			return state, nil
		}
		if err := n.move(ctx, owner.MoveRequest{Zone: zone, Range: &half}, new(Moved)); err != nil {
			return nil, err
		}
	}
}

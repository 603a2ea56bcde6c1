package owner

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/kv"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/names"
	"github.com/ramkeep/ramkeep/replication/internal/plan"
)

// The pauses after a round of splits, and after one in which some have failed.
const (
	splitPause       = 100 * time.Millisecond
	failedSplitPause = time.Minute
)

// CoverSlots makes sure that every slot has a partition. A cluster without names has none.
func (o *Owner) CoverSlots(ctx context.Context) error {
	return o.createAll(ctx, func(state *directory.State) ([]*directory.Zone, error) {
		if _, gap := state.Tree.FirstGap(names.Space); !gap {
			return nil, nil
		}
		zones := plan.Partitions(state, kv.MaxChanges-1, rand.Uint64)
		if len(zones) == 0 {
			return nil, fmt.Errorf("%w: %w", core.ErrUnavailable, ErrNoMaster)
		}
		return zones, nil
	})
}

// keepPartitionsSmall splits those that outgrow a zone, one at a time, since each takes half its
// RAM again for a moment.
func (o *Owner) keepPartitionsSmall(ctx context.Context) {
	for {
		select {
		case <-o.Master.Overfull:
		case <-ctx.Done():
			return
		}
		pause := splitPause
		for _, z := range o.Master.Swollen() {
			if err := o.halve(ctx, z); err != nil && ctx.Err() == nil {
				o.Logger.Warn("cannot split a partition that has outgrown its zone", "zone", z.ID.String(), "error", err)
				pause = failedSplitPause
			}
		}
		if event.Sleep(ctx, pause, nil) != nil {
			return
		}
	}
}

// halve gives the new half to another master, if that has fewer zones by far.
func (o *Owner) halve(ctx context.Context, z *master.Zone) error {
	half, ok, err := z.Half(ctx)
	if !ok {
		return err
	}
	request := MoveRequest{Zone: z.ID, Range: &half, To: o.Self().Node}
	state := o.Directory.State()
	if other := plan.LeastLoaded(state, request.To); other != 0 && plan.Owned(state)[other]*2 < plan.Owned(state)[request.To] {
		request.To = other
	}
	_, err = o.move(ctx, request)
	return err
}

package owner

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/plan"
)

// ErrNoMaster reports a cluster in which no node takes zones.
var ErrNoMaster = errors.New("no node with the master role is up and not draining")

// Grow gives this master a zone for new chunks, unless it has got one since it needed it.
func (o *Owner) Grow(ctx context.Context, need master.NeedsZone) error {
	return o.create(ctx, func(state *directory.State) (*directory.Zone, error) {
		if o.Master.Added() != uint64(need) {
			return nil, nil
		}
		self := o.Self()
		id, err := plan.FreshID(state, self.Node)
		if err != nil {
			return nil, err
		}
		return plan.ZoneAround(state, id, o.ZoneSize, self, rand.Uint64())
	})
}

// Cover makes sure that some master has a zone for an ID.
func (o *Owner) Cover(ctx context.Context, id core.ChunkID) error {
	return o.create(ctx, func(state *directory.State) (*directory.Zone, error) {
		if _, covered := state.Tree.Find(id); covered {
			return nil, nil
		}
		owner, up := state.Process(plan.LeastLoaded(state, o.Self().Node))
		if !up {
			return nil, fmt.Errorf("%w: %w", core.ErrUnavailable, ErrNoMaster)
		}
		return plan.ZoneAround(state, id, o.ZoneSize, owner, rand.Uint64())
	})
}

func (o *Owner) create(ctx context.Context, propose func(*directory.State) (*directory.Zone, error)) error {
	return o.createAll(ctx, func(state *directory.State) ([]*directory.Zone, error) {
		record, err := propose(state)
		if record == nil {
			return nil, err
		}
		return []*directory.Zone{record}, nil
	})
}

// createAll commits new zones until propose has none. Their owners take them up like any
// other: a zone without backups recovers as empty.
func (o *Owner) createAll(parent context.Context, propose func(*directory.State) ([]*directory.Zone, error)) error {
	ctx, cancel := context.WithTimeout(parent, o.Patience)
	defer cancel()
	err := o.growing.Take(ctx)
	if err == nil {
		defer o.growing.Release()
	}
	for err == nil {
		state := o.Directory.Observed()
		if err := state.Complete(); err != nil {
			return fmt.Errorf("%w: %w", core.ErrUnavailable, err)
		}
		var records []*directory.Zone
		if records, err = propose(state); len(records) == 0 {
			return err
		}
		t := new(directory.Transaction).RestsOnCluster(state.Roster)
		for _, record := range records {
			t.PutZone(record)
		}
		_, err = o.Directory.Commit(ctx, t)
	}
	if parent.Err() != nil {
		return parent.Err()
	}
	return fmt.Errorf("%w: cannot record a new zone: %s", core.ErrUnavailable, err.Error())
}

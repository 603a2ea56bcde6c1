package owner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/peer"
	"github.com/ramkeep/ramkeep/replication/internal/plan"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

const (
	// Move hands a zone to another master, and returns the zone that it has handed over.
	Move = peer.Procedure[MoveRequest, core.ZoneID](wire.Move)
	// Retarget starts to move a zone's replicas.
	Retarget = peer.Procedure[plan.Retarget, peer.Nothing](wire.Retarget)
)

// MoveRequest goes to a zone's owner.
type MoveRequest struct {
	Zone core.ZoneID `json:"zone"`
	// To is 0 if the zone is only to be split.
	To core.NodeID `json:"to"`
	// Range, if set, is split off first, and moves in place of the zone.
	Range *core.Range `json:"range,omitempty"`
}

// Serve adds the owner's methods.
func (o *Owner) Serve(handlers peer.Handlers) {
	Move.Serve(handlers, o.move)
	Retarget.Serve(handlers, o.retarget)
}

// hold returns the keeper of a zone that is served, and keeps other moves off the zone.
func (o *Owner) hold(ctx context.Context, id core.ZoneID) (*keeper, error) {
	k := o.keeper(id)
	if k == nil {
		return nil, fmt.Errorf("zone %v is %w", id, wire.ErrNotServed)
	}
	if err := k.moving.Take(ctx); err != nil {
		return nil, err
	}
	if !k.zone.Served() {
		k.moving.Release()
		return nil, fmt.Errorf("zone %v is %w", id, wire.ErrNotServed)
	}
	return k, nil
}

func (o *Owner) move(ctx context.Context, request MoveRequest) (core.ZoneID, error) {
	k, err := o.hold(ctx, request.Zone)
	if err != nil {
		return 0, err
	}
	defer k.moving.Release()
	if request.Range != nil {
		child, err := k.split(ctx, *request.Range)
		if err != nil {
			return 0, fmt.Errorf("split zone %v: %w", request.Zone, err)
		}
		defer child.moving.Release()
		k = child
	}
	if request.To == 0 || request.To == k.self.Node {
		return k.zone.ID, nil
	}
	return k.zone.ID, k.handOver(ctx, request.To)
}

// handOver stops serving, lets all writes commit, and names the next owner. That recovers
// the zone as after a failure, but finds all replicas equal.
func (k *keeper) handOver(ctx context.Context, to core.NodeID) error {
	if err := k.tryWrite(ctx); err != nil {
		return err
	}
	if err := k.sync(ctx, k.zone); err != nil { // Most of the wait comes before the pause.
		return err
	}
	k.zone.Pause("it is moving to another master")
	defer k.zone.Serve()
	if err := k.sync(ctx, k.zone); err != nil {
		return err
	}
	for state, record := k.record(); record != nil; state, record = k.record() {
		next, _ := state.Process(to)
		if !state.CanOwn(to) {
			return fmt.Errorf("node %s is down, draining or no master", state.Address(to))
		}
		k.put(record.GivenTo(next))
	}
	k.zone.Release().Close() // If the node is stopping, the record may yet change.
	return nil
}

// tryWrite makes sure that etcd takes writes, by writing the zone's record with nothing new but its version.
// It must come before a pause that ends with a write. Such a pause cannot be given up once the write was sent,
// since the zone may have gone to another master. An etcd that is over its quota would make it last for ever.
func (k *keeper) tryWrite(parent context.Context) error {
	ctx, cancel := context.WithTimeout(parent, k.Patience)
	defer cancel()
	_, record := k.record()
	if record == nil {
		return fmt.Errorf("zone %v is %w", k.zone.ID, wire.ErrNotServed)
	}
	next := record.Next()
	if _, err := k.Directory.PutZone(ctx, next); err != nil {
		return cmp.Or(parent.Err(), fmt.Errorf("%w: zone %v stays as it is, since etcd takes no writes: %s",
			core.ErrUnavailable, k.zone.ID, err.Error()))
	}
	k.awaitStanding(next.Version)
	return nil
}

func (k *keeper) sync(ctx context.Context, zones ...*master.Zone) error {
	return k.Master.Sync(ctx, time.Now().Add(k.Patience), zones...)
}

// livePasses is how often a split copies before it pauses. Each pass is shorter, and so leaves less to the next.
const livePasses = 4

// split copies a range into a new zone while writes go on, and pauses only for what has
// changed meanwhile. One transaction then gives the IDs to the new zone, whose keeper it
// returns as hold does.
func (k *keeper) split(ctx context.Context, r core.Range) (child *keeper, err error) {
	if child, err = k.newChild(ctx, r); err != nil {
		return nil, err
	}
	defer func(child *keeper) {
		if err != nil {
			child.abandon()
			child.moving.Release()
		}
	}(child)

	caller := &master.Caller{Patience: k.Patience}
	_, copied := k.zone.Since(^uint64(0))
	for pass, runs := 0, k.zone.Everything(); ; pass++ {
		if err := errors.Join(k.zone.CopyTo(ctx, caller, child.zone, runs), k.sync(ctx, child.zone)); err != nil {
			return nil, err
		}
		if pass == livePasses-1 {
			break
		}
		if pass == 0 { // The later passes are short, and take over what was written meanwhile.
			if err := k.tryWrite(ctx); err != nil {
				return nil, err
			}
		}
		runs, copied = k.zone.Since(copied)
	}
	for _, z := range []*master.Zone{k.zone, child.zone} {
		z.Pause("it is being split")
		defer z.Serve()
	}
	changed, _ := k.zone.Since(copied)
	if err := errors.Join(k.zone.CopyTo(ctx, caller, child.zone, changed), k.sync(ctx, k.zone, child.zone)); err != nil {
		return nil, err
	}
	if err := k.activate(child); err != nil {
		return nil, err
	}
	k.background(k.purge)
	return child, nil
}

func (k *keeper) newChild(ctx context.Context, r core.Range) (*keeper, error) {
	var proposed *directory.Zone
	err := k.create(ctx, func(state *directory.State) (_ *directory.Zone, err error) {
		if proposed != nil && state.Zone(proposed.ID) != nil && state.Zone(proposed.ID).Shape == proposed.Shape {
			return nil, nil
		}
		record := state.Zone(k.zone.ID)
		if !k.owns(record) || !slices.ContainsFunc(state.Pieces(record), func(p core.Range) bool { return p.Contains(r.First) && p.Contains(r.Last) }) {
			return nil, fmt.Errorf("the range %v is %w", r, wire.ErrNotServed)
		}
		proposed, err = plan.SplitOff(state, record, r, rand.Uint64())
		return proposed, err
	})
	if err != nil {
		return nil, err
	}
	child := k.keeper(proposed.ID)
	if child == nil || !child.claimed.CompareAndSwap(false, true) {
		return nil, master.ErrReleased
	}
	// The child has no data to load, so it only waits for etcd and for its backups to store their standing.
	wait, cancel := context.WithTimeout(ctx, k.Patience+2*k.Lease)
	defer cancel()
	select {
	case <-child.tried.Done():
		return child, child.moving.Take(context.WithoutCancel(ctx))
	case <-wait.Done():
		child.abandon()
		return nil, cmp.Or(ctx.Err(), fmt.Errorf("%w: etcd has not recorded the new zone's backups", core.ErrUnavailable))
	}
}

// activate does not return while it is open whether the IDs have gone to the child.
func (k *keeper) activate(child *keeper) error {
	for {
		_, parent := k.record()
		_, record := child.record()
		if parent == nil || record == nil { // A try that is still under way can no longer succeed.
			return master.ErrReleased
		}
		if !record.Pending {
			child.awaitStanding(record.Version)
			return nil
		}
		next := record.Next()
		next.Pending = false
		if _, err := k.Directory.Commit(k.ctx, new(directory.Transaction).PutZone(next).RestsOnZone(parent)); err != nil {
			_ = event.Sleep(k.ctx, time.Second, nil)
		}
	}
}

// awaitStanding waits a while for the backups to store that they have seen a record, which
// is what a rebuild of the metadata goes by.
func (k *keeper) awaitStanding(version uint64) {
	ctx, cancel := context.WithTimeout(k.ctx, k.Patience)
	defer cancel()
	for ctx.Err() == nil {
		changed := k.configured.Next()
		if configured, barrier := k.configured.get(); configured >= version {
			_ = k.zone.Group.Wait(ctx, time.Now().Add(k.Patience), barrier) // Writes wait for it anyway.
			return
		}
		_ = event.Sleep(ctx, k.Patience, changed)
	}
}

// retireUnclaimed gives up a zone that was recorded after its split had stopped waiting for that.
func (k *keeper) retireUnclaimed() {
	if event.Sleep(k.ctx, 2*k.Patience, nil) == nil && k.claimed.CompareAndSwap(false, true) {
		k.retire()
	}
}

// abandon retires the zone, but leaves that to the background if etcd takes no writes for now.
func (k *keeper) abandon() {
	retired := make(chan struct{})
	k.background(func() {
		defer close(retired)
		k.retire()
	})
	_ = event.Sleep(k.ctx, k.Patience, retired)
}

// retire gives up a zone that is still being split off.
func (k *keeper) retire() {
	for _, record := k.record(); record != nil && record.Pending; _, record = k.record() {
		k.put(plan.Retire(record))
	}
}

func (o *Owner) retarget(ctx context.Context, request plan.Retarget) (peer.Nothing, error) {
	k, err := o.hold(ctx, request.Zone)
	if err != nil {
		return peer.Nothing{}, err
	}
	defer k.moving.Release()
	for _, record := k.record(); record != nil; _, record = k.record() {
		next := request.Apply(record)
		if slices.Equal(next.Backups, record.Backups) {
			return peer.Nothing{}, nil
		}
		if ok, err := k.Directory.PutZone(ctx, next); ok || err != nil {
			return peer.Nothing{}, err
		}
	}
	return peer.Nothing{}, fmt.Errorf("zone %v is %w", request.Zone, wire.ErrNotServed)
}

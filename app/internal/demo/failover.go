package demo

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ramkeep/ramkeep/app/internal/admin"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

// leasePause is the grain of the time at which the lease ran out.
const leasePause = 5 * time.Millisecond

// failover kills the master, and watches the cluster from the outside. Its times count from the kill.
type failover struct {
	*demo
	before admin.Status
	killed time.Time
}

// recovery is what became of one of the master's zones.
type recovery struct {
	replication.ZoneStatus
	// readable is when a client could read from it again.
	readable time.Duration
}

func (f *failover) run(ctx context.Context) error {
	master := f.cluster.master()
	var zones []recovery
	for _, zone := range f.before.Zones {
		if zone.Owner == master.address {
			zones = append(zones, recovery{ZoneStatus: zone})
		}
	}
	f.killed = time.Now()
	master.kill()
	f.story.killed(master)

	var (
		expired time.Duration
		back    atomic.Int64
	)
	_, err := f.step(func() string { return fmt.Sprintf("recovering: %d of %d zones are back", back.Load(), len(zones)) }, func() error {
		group, ctx := errgroup.WithContext(ctx)
		group.Go(func() (err error) {
			expired, err = f.awaitExpiry(ctx, master.address)
			return err
		})
		for i := range zones {
			group.Go(func() error {
				_, err := f.client.Get(ctx, zones[i].Ranges[0].First)
				zones[i].readable = time.Since(f.killed)
				back.Add(1)
				return err
			})
		}
		return group.Wait()
	})
	if err != nil {
		return fmt.Errorf("recover the zones: %w", err)
	}
	if err := f.findOwners(ctx, zones); err != nil {
		return err
	}
	f.story.recovered(f.cluster, expired, zones)
	return f.verifyAndHeal(ctx)
}

func (f *failover) awaitExpiry(ctx context.Context, address string) (time.Duration, error) {
	node, err := dialer.Dial(ctx, f.cluster.nodes[0].address)
	if err != nil {
		return 0, err
	}
	defer node.Close()
	for ; time.Since(f.killed) < patience; time.Sleep(leasePause) {
		if up, err := node.Nodes(ctx); err != nil || !slices.Contains(up, address) {
			return time.Since(f.killed), err
		}
	}
	return 0, fmt.Errorf("the master's lease has not run out in %v", patience)
}

func (f *failover) findOwners(ctx context.Context, zones []recovery) error {
	after, err := f.await(ctx, "serve all zones", func(s admin.Status) bool {
		return s.Problem == "" && !slices.ContainsFunc(s.Zones, func(z replication.ZoneStatus) bool { return !z.Served })
	})
	now := map[core.ZoneID]replication.ZoneStatus{}
	for _, zone := range after.Zones {
		now[zone.ID] = zone
	}
	for i := range zones {
		zones[i].ZoneStatus = now[zones[i].ID]
	}
	return err
}

// verifyAndHeal watches the healing while it verifies, so that its time is the cluster's own.
func (f *failover) verifyAndHeal(ctx context.Context) error {
	var (
		after  admin.Status
		healed time.Duration
	)
	healing, ctx := errgroup.WithContext(ctx)
	healing.Go(func() (err error) {
		after, err = f.await(ctx, "heal", healthyWith(nodeCount-1))
		healed = time.Since(f.killed)
		return err
	})
	verified := make(chan struct{})
	healing.Go(func() error {
		defer close(verified)
		took, err := f.step(f.counting("verifying"), func() error { return f.data.verify(ctx, f.client) })
		if err == nil {
			f.story.verified(f.Chunks, took)
		}
		return err
	})
	<-verified
	if _, err := f.step(func() string { return "healing: the new masters fill other backups" }, healing.Wait); err != nil {
		return err
	}
	f.story.healed(f.before, after, healed)
	return nil
}

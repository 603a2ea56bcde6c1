package replication

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/peer"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
)

// restartLeases is for how many leases after its own restart a node expects others
// to be restarting too, as after a power cut.
const restartLeases = 3

// run is the node's life in its cluster. It returns once that has ended.
func (n *Node) run(id replica.Identity) {
	ctx := n.life
	var running sync.WaitGroup
	disconnect, err := n.connect(ctx, &running)
	if err == nil {
		defer disconnect()
		close(n.connected)
		err = n.takePart(ctx, id, &running)
	}
	n.end(err)
	running.Wait()
}

// waitFor tells the operator, and clients, what keeps the node from joining.
func (n *Node) waitFor(reason string) {
	if old := *n.obstacle.Load(); old == nil || old.Error() != reason {
		n.setObstacle(errors.New(reason))
		n.options.Logger.Info("not serving yet", "reason", reason)
	}
}

func (n *Node) takePart(ctx context.Context, id replica.Identity, running *sync.WaitGroup) error {
	member, err := n.register(ctx, id)
	if err != nil {
		return err
	}
	var calm time.Time
	if id.Cluster != 0 {
		calm = time.Now().Add(restartLeases * n.options.Lease)
	}
	state := n.directory.State()
	if state.Cluster == nil {
		return directory.ErrEvicted
	}
	n.cluster.Store(state.Cluster.ID)
	if id, err = n.remember(id, state); err != nil {
		return err
	}

	self := directory.Process{Node: member.ID, Run: rand.Uint64() | 1}
	n.owner.Start(self, calm)
	running.Go(func() { n.coordinator.Run(ctx, self, calm) })
	running.Go(func() { n.tidy(ctx, id, self) })
	running.Go(func() { n.becomeReady(ctx) })
	return n.directory.Hold(ctx, n.lease, directory.Tenancy{
		Process: self, Cluster: state.Cluster.ID, TTL: n.options.Lease, DiskFailed: n.options.Log.Failed(), Logger: n.options.Logger,
	})
}

// register returns once the node is a member, and no older process of it runs.
func (n *Node) register(ctx context.Context, id replica.Identity) (*directory.Member, error) {
	o := n.options
	applicant := directory.Applicant{Cluster: id.Cluster, HasZones: len(n.backup.Inventory()) > 0, Member: directory.Member{
		Store: o.Log.ID(), Address: o.Address, PeerAddress: o.PeerAddress, Rack: o.Rack, Replicas: o.Replicas, MinReplicas: o.MinReplicas,
		Master: o.Roles&Master != 0, Backup: o.Roles&Backup != 0, Superpeer: n.isSuperpeer || len(o.Superpeers) == 0 && o.Roles&Superpeer != 0,
	}}
	if err := n.awaitMetadata(ctx); err != nil {
		return nil, err
	}
	if err := n.refuseTwin(ctx); err != nil {
		return nil, err
	}
	for {
		member, err := n.directory.Register(ctx, applicant)
		if !errors.Is(err, directory.ErrStranded) {
			return member, err
		}
		stranded := directory.Stranded{Identity: n.identity(), Member: applicant.Member, Blank: id.Cluster == 0 && !applicant.HasZones}
		if o.alone() && !id.Shared && !stranded.Blank {
			err = n.rebuildAlone(ctx, stranded)
		} else {
			n.waitFor(fmt.Sprintf("this node's data belong to cluster %016x, which the metadata do not know. If it was sent to another "+
				"cluster, correct cluster.superpeers. If the metadata were lost, start all nodes and run \"ramkeep metadata rebuild\"", id.Cluster))
			err = n.directory.AwaitRebuild(ctx, stranded, o.Lease)
		}
		if err != nil {
			return nil, err
		}
	}
}

func (n *Node) awaitMetadata(ctx context.Context) error {
	for first := true; ; first = false {
		try, cancel := context.WithTimeout(ctx, n.options.Lease)
		_, err := n.directory.Sync(try)
		timedOut := try.Err() != nil
		if cancel(); err == nil || ctx.Err() != nil || !timedOut {
			return err
		}
		if first {
			n.options.Logger.Warn("cannot read the metadata", "error", err)
		}
		n.waitFor("waiting for a majority of cluster.superpeers, or for cluster.etcd, to answer")
	}
}

// refuseTwin looks for a process that runs on a copy of this node's logs. One that ran on
// these very logs is gone, since they are locked, so its lease need not be waited out.
func (n *Node) refuseTwin(ctx context.Context) error {
	state := n.directory.State()
	old := state.MemberOf(n.options.Log.ID())
	if old == nil || state.Cluster == nil || !state.Up(old.ID) || old.PeerAddress == n.options.PeerAddress {
		return nil
	}
	client := peer.NewClient(n.options.Transport, state.Target(old.ID), n.options.Lease)
	defer client.Close()
	if twin, err := reportCall.Call(ctx, client, peer.Nothing{}); err == nil && state.Runs(twin.Process) {
		return fmt.Errorf("the node at %s runs on a copy of this node's data: give this one an empty data directory", old.Address)
	}
	return nil
}

// remember stores what is new about the node's cluster.
func (n *Node) remember(id replica.Identity, state *directory.State) (replica.Identity, error) {
	if n.options.volatile() || state.Cluster == nil {
		return id, nil
	}
	next := replica.Identity{Cluster: n.cluster.Load(), Shared: id.Shared || !n.options.alone() || len(state.Members()) > 1}
	if next == id {
		return id, nil
	}
	if n.isSuperpeer {
		if err := recordSole(n.options, !next.Shared); err != nil {
			return id, err
		}
	}
	if err := n.options.Log.SetLabel(next.Bytes()); err != nil {
		return id, err
	}
	return next, nil
}

func (n *Node) becomeReady(ctx context.Context) {
	for renewed := n.lease.Renewed(); !n.lease.Held(); renewed = n.lease.Renewed() {
		if event.Sleep(ctx, n.options.Lease, renewed) != nil {
			return
		}
	}
	n.setObstacle(nil)
	select {
	case <-n.coordinator.Reclaimed():
	case <-ctx.Done():
		return
	}
	if n.owner.Settle(ctx) == nil {
		close(n.ready)
	}
}

package replication

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
)

// restartLeases is for how many leases after its own restart a node expects others
// to be restarting too, as after a power cut.
const restartLeases = 3

// A step of the start that times out gets twice the time at its next try, for the sake of a slow etcd.
const (
	firstTry   = 2 * time.Second
	longestTry = 16 * time.Second
)

// run is the node's life in its cluster. It returns once that has ended.
func (n *Node) run(id replica.Identity) {
	ctx := n.life
	defer n.hosts.Close()
	var running sync.WaitGroup
	disconnect, err := n.connect(ctx, &running)
	defer disconnect()
	if err == nil {
		close(n.connected)
		if n.onIP {
			running.Go(func() { n.learnHosts(ctx) })
		}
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
	if _, err := n.awaitMetadata(ctx); err != nil {
		return err
	}
	predecessor, err := n.awaitPredecessor(ctx)
	if err != nil {
		return err
	}
	member, err := n.register(ctx, id, predecessor)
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

	self := directory.Process{Node: member.ID, Run: newRun()}
	n.owner.Start(self, calm)
	running.Go(func() { n.coordinator.Run(ctx, self, calm) })
	running.Go(func() { n.tidy(ctx, id, self) })
	running.Go(func() { n.becomeReady(ctx) })
	return n.directory.Hold(ctx, n.lease, directory.Tenancy{
		Process: self, Predecessor: predecessor, Cluster: state.Cluster.ID, TTL: n.options.Lease,
		DiskFailed: n.options.Log.Failed(), Logger: n.options.Logger,
	})
}

// register returns once the node is a member.
func (n *Node) register(ctx context.Context, id replica.Identity, predecessor directory.Process) (*directory.Member, error) {
	o := n.options
	applicant := directory.Applicant{Cluster: id.Cluster, HasZones: len(n.backup.Inventory()) > 0, Member: directory.Member{
		Store: o.Log.ID(), Address: o.Address, PeerAddress: o.PeerAddress, Rack: o.Rack, Replicas: o.Replicas, MinReplicas: o.MinReplicas,
		Master: o.Roles&Master != 0, Backup: o.Roles&Backup != 0,
		Superpeer: n.isSuperpeer.Load() || len(o.Superpeers) == 0 && o.Roles&Superpeer != 0,
	}}
	applicant.Predecessor = predecessor
	reason := "waiting for etcd to record this node; " + n.etcdWriteRemedy()
	for {
		var member *directory.Member
		err := n.insist(ctx, reason, func(ctx context.Context) (err error) {
			member, err = n.directory.Register(ctx, applicant)
			return err
		})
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

// awaitMetadata returns a state that has all that was committed before the call.
func (n *Node) awaitMetadata(ctx context.Context) (state *directory.State, err error) {
	err = n.insist(ctx, n.etcdSilence(), func(ctx context.Context) (err error) {
		state, err = n.directory.Sync(ctx)
		return err
	})
	return state, err
}

// etcdSilence is the reason for a wait, with the remedy, while etcd does not answer.
func (n *Node) etcdSilence() string {
	if len(n.options.Etcd) > 0 {
		return "waiting for cluster.etcd to answer; start it, or correct its endpoints and the TLS settings for it"
	}
	return "waiting for a majority of cluster.superpeers to answer; start them, or correct the list"
}

// etcdWriteRemedy says what to do about an etcd that has answered a read, but takes no write.
func (n *Node) etcdWriteRemedy() string {
	if len(n.options.Etcd) > 0 {
		return "see that a majority of cluster.etcd is up, and that it is below its quota (etcdctl alarm list)"
	}
	return "see that a majority of cluster.superpeers is up, and that their disks work and have room"
}

// insist repeats a step for as long as it times out. Meanwhile it tells the reason for the wait, with the
// latest cause, to clients, and once a minute to the log.
func (n *Node) insist(ctx context.Context, reason string, step func(context.Context) error) error {
	var logged time.Time
	for limit := min(n.options.Lease, firstTry); ; limit = min(2*limit, longestTry) {
		try, cancel := context.WithTimeout(ctx, limit)
		err := step(try)
		cancel()
		if ctx.Err() != nil || !errors.Is(err, context.DeadlineExceeded) {
			return err
		}
		n.setObstacle(fmt.Errorf("%s: %s", reason, err.Error()))
		if time.Since(logged) >= time.Minute {
			logged = time.Now()
			n.options.Logger.Warn("not serving yet", "reason", reason, "error", err)
		}
	}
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
	if n.isSuperpeer.Load() {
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
		if err := n.lease.Obstacle(); err != nil {
			n.waitFor(fmt.Sprintf("waiting for etcd to give this node a lease; %s: %v", n.etcdWriteRemedy(), err))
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

package replication

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/quorum"
	"github.com/ramkeep/ramkeep/replication/internal/watchdog"
)

// mastersAsked bounds the other masters that a stalled node asks whether they work.
const mastersAsked = 8

func (n *Node) newWatchdog() *watchdog.Watchdog {
	return watchdog.New(watchdog.Config{
		Node: watched{n}, Lease: n.options.Lease, Logger: n.options.Logger,
		CommitLimit: quorum.Overtime, RecoveryLimit: n.owner.ReadLimit(),
	})
}

func (n *Node) startWatchdog() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { n.watchdog.Run(ctx) })
	return func() {
		cancel()
		running.Wait()
	}
}

// watched is a node as its watchdog sees it. It implements [watchdog.Node].
type watched struct{ *Node }

func (w watched) LogStalled(limit time.Duration) error { return w.options.Log.Stalled(limit) }
func (w watched) Survey() master.Survey                { return w.master.Survey() }
func (w watched) Leased() bool                         { return w.lease.Held() }
func (w watched) Transferred() int64                   { return w.owner.Recovered() + w.owner.Copied() }
func (w watched) Suspend()                             { w.lease.Suspend() }
func (w watched) Resume()                              { w.lease.Resume() }

func (w watched) Backups(zone core.ZoneID) []core.NodeID {
	if z := w.directory.State().Zone(zone); z != nil {
		return z.InSync()
	}
	return nil
}

func (w watched) Describe(ctx context.Context, backups []core.NodeID) (description string, stalled bool) {
	state := w.directory.State()
	reports := w.reportsOf(ctx, state, backups)
	var parts []string
	for _, node := range backups {
		part := state.Address(node)
		if r := reports[node]; r.StalledItself {
			part, stalled = part+" ("+r.Stall+")", true
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, ", "), stalled
}

func (w watched) Replaceable(ctx context.Context) bool {
	state, self := w.directory.State(), w.owner.Self()
	var masters []core.NodeID
	for _, m := range state.Members() {
		if m.ID != self.Node && state.CanOwn(m.ID) && len(masters) < mastersAsked {
			masters = append(masters, m.ID)
		}
	}
	asked, backups := slices.Clone(masters), map[core.ZoneID][]core.NodeID{}
	for z := range state.Zones() {
		if inSync := z.InSync(); z.Owner == self && !z.Pending && len(inSync) > 0 {
			backups[z.ID] = slices.DeleteFunc(inSync, func(node core.NodeID) bool { return node == self.Node })
			asked = append(asked, backups[z.ID]...)
		}
	}
	slices.Sort(asked)
	return self.Node != 0 && canRecover(masters, backups, w.reportsOf(ctx, state, slices.Compact(asked)))
}

// canRecover reports whether one of the masters works and is below its memory limit, and each zone has an
// undamaged replica on one of its backups that works.
func canRecover(masters []core.NodeID, backups map[core.ZoneID][]core.NodeID, reports map[core.NodeID]report) bool {
	for zone, nodes := range backups {
		hasReplica := func(node core.NodeID) bool {
			damage, has := reports[node].Replicas[zone]
			return reports[node].works() && has && damage == ""
		}
		if !slices.ContainsFunc(nodes, hasReplica) {
			return false
		}
	}
	hasRAM := func(node core.NodeID) bool { return reports[node].works() && !reports[node].OutOfMemory }
	return slices.ContainsFunc(masters, hasRAM)
}

// EtcdWritable writes the node's own record again, unchanged.
func (w watched) EtcdWritable(ctx context.Context) bool {
	member := w.directory.State().Member(w.owner.Self().Node)
	if member == nil {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, w.options.Lease)
	defer cancel()
	_, err := w.directory.Commit(ctx, new(directory.Transaction).PutMember(*member))
	return err == nil
}

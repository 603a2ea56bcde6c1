package replication

import (
	"context"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/peer"
	"github.com/ramkeep/ramkeep/replication/internal/watchdog"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// maxFanOut bounds the nodes that are asked at a time.
const maxFanOut = 64

// report is what only a node itself knows.
type report struct {
	Process directory.Process `json:"process"`
	Zones   []master.Usage    `json:"zones"`
	// Replicas has, for each zone in its log, the damage to it or else nothing.
	Replicas     map[core.ZoneID]string `json:"replicas"`
	Copied       int64                  `json:"copied"`
	LoggedChunks int64                  `json:"logged_chunks"`
	DiskBytes    int64                  `json:"disk_bytes"`
	Leased       bool                   `json:"leased"`
	// Problem is why its log has failed.
	Problem string `json:"problem,omitempty"`
	// Stall is what its watchdog has found, and StalledItself says that the cause is in the node.
	Stall         string   `json:"stall,omitempty"`
	StalledItself bool     `json:"stalled_itself,omitempty"`
	DiskFull      bool     `json:"disk_full,omitempty"`
	OutOfMemory   bool     `json:"out_of_memory,omitempty"`
	Warnings      []string `json:"warnings,omitempty"`
}

const reportCall = peer.Procedure[peer.Nothing, report](wire.Report)

func (n *Node) report(context.Context, peer.Nothing) (report, error) {
	survey := n.watchdog.Survey()
	r := report{
		Process: n.owner.Self(), Zones: survey.Zones, Replicas: map[core.ZoneID]string{}, Copied: n.owner.Copied(),
		Leased: n.lease.Held(), OutOfMemory: survey.OutOfMemory, DiskFull: n.options.Log.Full(),
		Warnings: n.options.Warnings,
	}
	stats := n.options.Log.Stats()
	r.LoggedChunks, r.DiskBytes = stats.Chunks, stats.DiskBytes
	for _, held := range n.backup.Inventory() {
		r.Replicas[held.Zone] = held.Damage
	}
	if stall := n.watchdog.Stall(); stall != nil {
		r.Stall, r.StalledItself = stall.Err.Error(), stall.Cause != watchdog.InCluster
	}
	if err := n.options.Log.Err(); err != nil {
		r.Problem = err.Error()
	}
	return r, nil
}

// works reports whether the node can log and recover zones. The zero report, which stands for a node that
// has not answered, does not.
func (r report) works() bool { return r.Process.Node != 0 && r.Problem == "" && !r.StalledItself }

// reports asks all nodes that hold a lease, and returns the answers that come soon.
func (n *Node) reports(ctx context.Context, state *directory.State) map[core.NodeID]report {
	var nodes []core.NodeID
	for _, m := range state.Members() {
		nodes = append(nodes, m.ID)
	}
	return n.reportsOf(ctx, state, nodes)
}

func (n *Node) reportsOf(ctx context.Context, state *directory.State, nodes []core.NodeID) map[core.NodeID]report {
	ctx, cancel := context.WithTimeout(ctx, n.options.Lease)
	defer cancel()
	var (
		group   errgroup.Group
		mu      sync.Mutex
		reports = map[core.NodeID]report{}
	)
	group.SetLimit(maxFanOut)
	for _, node := range nodes {
		group.Go(func() error {
			link, err := n.links.To(node)
			if err != nil {
				return err
			}
			r, err := reportCall.Call(ctx, link.Client, peer.Nothing{})
			if err == nil && state.Runs(r.Process) {
				mu.Lock()
				defer mu.Unlock()
				reports[node] = r
			}
			return err
		})
	}
	_ = group.Wait() // A node that does not answer counts as down.
	return reports
}

package replication

import (
	"context"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/peer"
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
	Problem      string                 `json:"problem,omitempty"`
}

const reportCall = peer.Procedure[peer.Nothing, report](wire.Report)

func (n *Node) report(context.Context, peer.Nothing) (report, error) {
	r := report{Process: n.owner.Self(), Zones: n.master.Usage(), Replicas: map[core.ZoneID]string{}, Copied: n.owner.Copied(), Leased: n.lease.Held()}
	stats := n.options.Log.Stats()
	r.LoggedChunks, r.DiskBytes = stats.Chunks, stats.DiskBytes
	for _, held := range n.backup.Inventory() {
		r.Replicas[held.Zone] = held.Damage
	}
	if err := n.options.Log.Err(); err != nil {
		r.Problem = err.Error()
	}
	return r, nil
}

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
			if mu.Lock(); err == nil && state.Runs(r.Process) {
				reports[node] = r
			}
			mu.Unlock()
			return err
		})
	}
	_ = group.Wait() // A node that does not answer counts as down.
	return reports
}

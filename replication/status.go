package replication

import (
	"cmp"
	"context"
	"fmt"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
)

// Status describes a cluster.
type Status struct {
	_ struct{}

	// Healthy says that every zone takes writes and has all the replicas that the nodes which are up
	// allow, that every superpeer is a working member, and that no node is stalled.
	Healthy bool `json:"healthy"`
	// Reasons says what keeps the cluster from being healthy, beside Problem and the problems of zones.
	Reasons []string `json:"reasons,omitempty"`
	// ToleratedFailures is how many more nodes may fail at once, whichever they are, so that no write is
	// lost and every zone takes writes again. It assumes that the other masters have the RAM for that.
	ToleratedFailures int `json:"tolerated_failures"`
	// Problem says why the node that was asked cannot vouch for the rest, if it cannot.
	Problem string       `json:"problem,omitempty"`
	Nodes   []NodeStatus `json:"nodes"`
	Zones   []ZoneStatus `json:"zones"`
}

// NodeStatus describes a node.
type NodeStatus struct {
	_ struct{}

	ID      core.NodeID `json:"id"`
	Address string      `json:"address"`
	Rack    string      `json:"rack"`
	// Roles has some of "master", "backup" and "superpeer".
	Roles []string `json:"roles"`
	// Up says that the node holds a lease, and has answered. Otherwise its counts are not known.
	Up          bool `json:"up"`
	Coordinator bool `json:"coordinator"`
	Draining    bool `json:"draining"`
	// Chunks and RAM are those of the zones that it owns.
	Chunks int   `json:"chunks"`
	RAM    int64 `json:"ram_bytes"`
	Zones  int   `json:"zones"`
	// Replicas counts the zones in its log.
	Replicas int `json:"replicas"`
	// Since it started, it has logged so many chunks, written so many bytes to its device, and sent
	// so many to fill replicas.
	LoggedChunks     int64 `json:"logged_chunks"`
	DiskWrittenBytes int64 `json:"disk_written_bytes"`
	CopiedBytes      int64 `json:"copied_bytes"`
	// Problem says that its disk has failed or is full, or what it is stalled on.
	Problem string `json:"problem,omitempty"`
	// Warnings are its [Options.Warnings]. They do not make the cluster unhealthy.
	Warnings []string `json:"warnings,omitempty"`
}

// ZoneStatus describes a zone. Nodes go by their addresses.
type ZoneStatus struct {
	_ struct{}

	ID core.ZoneID `json:"id"`
	// A zone has either Ranges of chunk IDs, or as a partition of the names, Slots.
	Ranges []core.Range     `json:"ranges,omitempty"`
	Slots  []core.SlotRange `json:"slots,omitempty"`
	// Owner is empty while the zone has none.
	Owner string `json:"owner"`
	Term  uint64 `json:"term"`
	// Backups are those that are up and in sync, in the order of replication. Behind has
	// the others.
	Backups []string `json:"backups"`
	Behind  []string `json:"behind"`
	Served  bool     `json:"served"`
	// Recovering says that its owner is loading or moving it. Recovered is at least how much of it is
	// loaded, from 0 to 1.
	Recovering bool    `json:"recovering,omitempty"`
	Recovered  float64 `json:"recovered,omitempty"`
	Chunks     int     `json:"chunks"`
	Bytes      int64   `json:"bytes"`
	// Unknown says that Chunks and Bytes are not known, because no master has the zone in RAM and answers.
	Unknown bool `json:"unknown,omitempty"`
	// Problem says why the zone is not healthy, if it is not.
	Problem string `json:"problem,omitempty"`
}

// Status asks all nodes. Without a quorum it gives what this one last knew, as not healthy.
func (n *Node) Status(ctx context.Context) (Status, error) {
	status := Status{Nodes: []NodeStatus{}, Zones: []ZoneStatus{}}
	state, err := n.current(ctx)
	if err != nil {
		status.Problem, state = err.Error(), n.directory.State()
	}
	if err := cmp.Or(state.Readable(), state.Complete()); err != nil && status.Problem == "" {
		status.Problem = err.Error()
	}
	reports := n.reports(ctx, state)
	superpeers := n.superpeerHealth(ctx, state, reports)
	if err := ctx.Err(); err != nil {
		return Status{}, err
	}
	newAssessment(state, reports, superpeers).complete(&status)
	return status, nil
}

// current returns the state as of now, on a node that is a part of its cluster.
func (n *Node) current(ctx context.Context) (*directory.State, error) {
	if err := n.joined(); err != nil {
		return nil, fmt.Errorf("%w: %s", core.ErrUnavailable, err.Error())
	}
	ctx, cancel := context.WithTimeout(ctx, n.options.Lease)
	defer cancel()
	state, err := n.directory.Sync(ctx)
	if err != nil {
		return nil, fmt.Errorf("%w: cannot reach a majority of the superpeers (or etcd): %s", core.ErrUnavailable, err.Error())
	}
	return state, nil
}

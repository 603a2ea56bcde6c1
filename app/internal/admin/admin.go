// Package admin asks a node for its cluster's status, and has it move zones and mend metadata.
package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/ramkeep/ramkeep/app/internal/remote"
	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

// Node is a connection to a node. It is for one goroutine.
type Node struct{ *remote.Conn }

// Dial connects to a node, which may stay silent for the timeout but for long work.
func Dial(ctx context.Context, dialer remote.Dialer, address string) (Node, error) {
	conn, err := dialer.Dial(ctx, address)
	return Node{conn}, err
}

// Status is a cluster's status, with the JSON that it was read from.
type Status struct {
	replication.Status
	JSON []byte
}

// Status works on a node that does not serve, too.
func (n Node) Status(ctx context.Context) (status Status, err error) {
	status.Status, status.JSON, err = callJSON[replication.Status](ctx, n, "RAMKEEP.STATUS")
	return status, err
}

// MigrateZone gives a zone to a master.
func (n Node) MigrateZone(ctx context.Context, zone core.ZoneID, to string) (replication.Moved, error) {
	return work[replication.Moved](ctx, n, "RAMKEEP.MIGRATE", "ZONE", zone.String(), to)
}

// MigrateRange gives a range of IDs to a master.
func (n Node) MigrateRange(ctx context.Context, r core.Range, to string) (replication.Moved, error) {
	return work[replication.Moved](ctx, n, "RAMKEEP.MIGRATE", "RANGE", r.First.String(), r.Last.String(), to)
}

// MigrateSlots gives the names of some slots to a master.
func (n Node) MigrateSlots(ctx context.Context, r core.SlotRange, to string) (replication.Moved, error) {
	return work[replication.Moved](ctx, n, "RAMKEEP.MIGRATE", "SLOTS", strconv.Itoa(r.First), strconv.Itoa(r.Last), to)
}

// Drain empties a node.
func (n Node) Drain(ctx context.Context, address string) (replication.Moved, error) {
	return work[replication.Moved](ctx, n, "RAMKEEP.DRAIN", address)
}

// Undrain lets a node take zones and replicas again.
func (n Node) Undrain(ctx context.Context, address string) error {
	return n.Call(ctx, func() error { return n.Replies.Status("OK") }, "RAMKEEP.UNDRAIN", address)
}

// Rebalance evens the cluster out.
func (n Node) Rebalance(ctx context.Context) (replication.Moved, error) {
	return work[replication.Moved](ctx, n, "RAMKEEP.REBALANCE")
}

// Rebuild works the metadata out from the logs. It works on a node that does not serve.
func (n Node) Rebuild(ctx context.Context, force bool) (replication.Rebuilt, error) {
	// A node that hangs is to be found out while there is a timeout.
	if err := n.Call(ctx, func() error { _, _, err := n.Replies.Bulk(); return err }, "ECHO", ""); err != nil {
		return replication.Rebuilt{}, err
	}
	if force {
		return work[replication.Rebuilt](ctx, n, "RAMKEEP.REBUILD", "FORCE")
	}
	return work[replication.Rebuilt](ctx, n, "RAMKEEP.REBUILD")
}

// AcceptLoss returns the address of the replica from which a zone goes on, if any.
func (n Node) AcceptLoss(ctx context.Context, zone core.ZoneID) (from string, err error) {
	err = n.Call(ctx, func() error {
		text, _, err := n.Replies.Bulk()
		from = string(text)
		return err
	}, "RAMKEEP.ACCEPTLOSS", zone.String())
	return from, err
}

// work makes a call that may take minutes. The node bounds it.
func work[Result replication.Moved | replication.Rebuilt](ctx context.Context, n Node, words ...string) (Result, error) {
	defer func(timeout time.Duration) { n.Timeout = timeout }(n.Timeout)
	n.Timeout = 0
	result, _, err := callJSON[Result](ctx, n, words...)
	if errors.Is(err, remote.ErrInterrupted) {
		err = fmt.Errorf("%w, but the node goes on with the work: 'ramkeep status' shows how far it is", err)
	}
	return result, err
}

func callJSON[Result replication.Status | replication.Moved | replication.Rebuilt](
	ctx context.Context, n Node, words ...string,
) (result Result, text []byte, err error) {
	err = n.Call(ctx, func() error {
		reply, _, err := n.Replies.Bulk()
		if err != nil {
			return err
		}
		if text = slices.Clone(reply); json.Unmarshal(text, &result) != nil {
			return resp.ProtocolError("the reply is not the JSON that was expected")
		}
		return nil
	}, words...)
	return result, text, err
}

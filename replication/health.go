package replication

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/watchdog"
)

// Health returns nil if the node's own parts are in order. Otherwise it says that the node has stopped, that
// its disk has failed, that a log is damaged, or that work is pending and has made no progress for three leases.
// A node that is starting or has no quorum is healthy in this sense. Health never blocks.
func (n *Node) Health() error {
	if n.life.Err() != nil {
		return context.Cause(n.life)
	}
	return errors.Join(n.options.Log.Health(), stallError(n.watchdog.Stall()))
}

// Alive returns an error only if restarting the node would help: it has stopped, it waits for itself, or it is
// alone and has stopped writing after an error of its disk. It returns nil whenever the node's RAM may hold
// chunks that its logs have lost, so that they can be exported first. Alive never blocks.
func (n *Node) Alive() error {
	if n.life.Err() != nil {
		return context.Cause(n.life)
	}
	if n.logsHaveLostData() {
		return nil
	}
	if stall := n.watchdog.Stall(); stall != nil && stall.Cause == watchdog.InProcess {
		return stallError(stall)
	}
	return n.failedAlone()
}

// logsGone reports whether this node's logs were removed, and were the only ones in sync for a zone.
func (n *Node) logsGone(id core.ZoneID) bool {
	if !errors.Is(n.options.Log.Err(), core.ErrRemoved) {
		return false
	}
	z := n.directory.State().Zone(id)
	return z != nil && slices.Equal(z.InSync(), []core.NodeID{z.Owner.Node})
}

// mustStayForExport reports whether the node's RAM may hold the last copy of chunks, once its metadata have been
// found removed. If the logs were removed along with them, the engine notices that within a second.
func (n *Node) mustStayForExport(ctx context.Context) bool {
	_ = event.Sleep(ctx, 3*time.Second, n.options.Log.Failed()) // The answer holds however the wait has ended.
	return n.logsHaveLostData()
}

func (n *Node) logsHaveLostData() bool {
	if errors.Is(n.options.Log.Err(), core.ErrRemoved) {
		return true
	}
	for _, z := range n.options.Log.Zones() {
		if _, damaged := errors.AsType[*core.DamageError](z.Err); damaged {
			return true
		}
	}
	return false
}

// failedAlone returns an error if the node's log has failed and no other node can log for it.
func (n *Node) failedAlone() error {
	switch err := n.options.Log.Err(); {
	case err == nil || len(n.directory.State().Members()) != 1:
		return nil
	case errors.Is(err, core.ErrRemoved):
		return fmt.Errorf("the node has stopped taking writes: %w", err)
	default:
		return fmt.Errorf("the node has stopped taking writes, and needs a restart: %w", err)
	}
}

func stallError(stall *watchdog.Stall) error {
	if stall == nil {
		return nil
	}
	return fmt.Errorf("the node makes no progress: %w", stall.Err)
}

package watchdog

import (
	"context"
	"fmt"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/master"
)

// progress is what changes when a zone's work moves on.
type progress struct {
	committed uint64
	// awaitsBackups says that the next commit is up to the backups.
	awaitsBackups bool
	// unserved is why the zone is about to be served but is not, and transferred is [Node.Transferred].
	unserved    string
	transferred int64
}

// zoneWait is how long a zone has had work pending at one point of its progress.
type zoneWait struct {
	at     progress
	waited time.Duration
}

// checkZones goes by the last survey. Of several stalls it prefers one that lies in this node.
func (w *Watchdog) checkZones(ctx context.Context) *Stall {
	var (
		overdue     *master.Usage
		waits       = map[core.ZoneID]zoneWait{}
		transferred = w.Node.Transferred()
		// Nothing is expected of a node without a lease, and an old survey says nothing of progress.
		counts = w.Node.Leased() && !w.masterBlocked.Load()
	)
	worse := func(u, than *master.Usage) bool {
		if own := waitsForItself(u); own != waitsForItself(than) {
			return own
		}
		return waits[u.Zone].waited > waits[than.Zone].waited
	}
	zones := w.survey.Load().Zones
	for i := range zones {
		u := &zones[i]
		var wait zoneWait
		switch {
		case u.Recovering:
			wait.at = progress{unserved: u.Problem, transferred: transferred}
		case u.Problem == "" && u.Backlog.Pending:
			wait.at = progress{committed: u.Backlog.Committed, awaitsBackups: len(u.Backlog.Awaited) > 0}
		default:
			continue
		}
		if before, known := w.zones[u.Zone]; known && before.at == wait.at {
			wait.waited = before.waited
			if counts {
				wait.waited += w.tick()
			}
		}
		waits[u.Zone] = wait
		if wait.waited >= w.limit() && (overdue == nil || worse(u, overdue)) {
			overdue = u
		}
	}
	w.zones = waits
	if overdue == nil {
		return nil
	}
	return w.judge(ctx, overdue, waits[overdue.Zone].waited)
}

func waitsForItself(u *master.Usage) bool { return !u.Recovering && len(u.Backlog.Awaited) == 0 }

// judge decides on a zone that has made no progress for several leases. A huge chunk or a slow disk is no
// stall, so backups get more time unless they say themselves that they are stalled.
func (w *Watchdog) judge(ctx context.Context, u *master.Usage, waited time.Duration) *Stall {
	switch {
	case u.Recovering:
		backups, stalled := w.Node.Describe(ctx, w.Node.Backups(u.Zone))
		if stalled || waited >= w.RecoveryLimit {
			return &Stall{InCluster, fmt.Errorf("%s, and has waited %v for etcd or for its backups: %s", u.Problem, waited, backups)}
		}
	case len(u.Backlog.Awaited) > 0:
		backups, stalled := w.Node.Describe(ctx, u.Backlog.Awaited)
		if stalled || waited >= w.CommitLimit {
			return &Stall{InCluster, fmt.Errorf("writes to zone %v have waited %v for its backups: %s", u.Zone, waited, backups)}
		}
	case u.Backlog.Shortage != nil:
		// It is up to this node to record that the zone goes on without the backup.
		stall := &Stall{InProcess, fmt.Errorf("writes to zone %v have waited %v: %w", u.Zone, waited, u.Backlog.Shortage)}
		if !w.etcdWorksDuring(ctx) {
			stall = &Stall{InCluster, fmt.Errorf("%w; etcd takes no writes", stall.Err)}
		}
		return stall
	default:
		return &Stall{InProcess, fmt.Errorf("writes to zone %v have waited %v to be sent to its backups", u.Zone, waited)}
	}
	return nil
}

// etcdWorksDuring makes trial writes only until one succeeds in a stall, since each adds to etcd's history.
func (w *Watchdog) etcdWorksDuring(ctx context.Context) bool {
	stall := w.Stall()
	return stall != nil && stall.Cause == InProcess || w.Node.EtcdWritable(ctx)
}

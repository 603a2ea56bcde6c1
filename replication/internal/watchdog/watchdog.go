// Package watchdog notices work that is pending on a node and makes no progress, so that the node
// never looks healthy while it hangs.
//
// It looks at the log engine, at the master's lock, and at each zone's commits and recovery. It
// judges by progress alone and knows nothing of causes, so it also finds a wake-up that was lost.
// Its own goroutine takes no lock that other work holds, and touches no disk.
//
// It counts its own ticks rather than time. A process that was paused therefore does not wake up to
// find all of its work overdue.
//
// A stall that lies in this node makes it give up its lease, if another master can take its zones.
// A stall that lies in its backups does not: the next master would wait for the same backups. The
// node takes a new lease when the stall ends, or when no working master is left.
package watchdog

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/master"
)

const (
	ticksPerLease = 4
	// stallLeases is for how many leases work may make no progress before that is a stall. It is above the
	// time in which a master gets rid of a backup that is dead or slow.
	stallLeases = 3
)

// Cause says where a stall lies.
type Cause int

const (
	// InProcess means that the node waits for itself. A restart helps.
	InProcess Cause = iota
	// InDisk means that the node's device does not answer.
	InDisk
	// InCluster means that the node waits for other nodes or for etcd.
	InCluster
)

// Stall is work that has made no progress for several leases.
type Stall struct {
	Cause Cause
	// Err says what the work waits for.
	Err error
}

// Node is what a watchdog needs of its node.
type Node interface {
	// LogStalled is [chunklog.Log.Stalled].
	LogStalled(limit time.Duration) error
	// Survey is [master.Master.Survey], and may block for ever.
	Survey() master.Survey
	// Leased reports whether the node holds its lease.
	Leased() bool
	// Transferred is a count that grows whenever the node loads a zone or fills a replica.
	Transferred() int64
	// Backups returns the backups that are in sync for a zone.
	Backups(zone core.ZoneID) []core.NodeID
	// Describe names some backups, and reports whether one of them says that it is stalled itself.
	Describe(ctx context.Context, backups []core.NodeID) (description string, stalled bool)
	// Replaceable reports whether other nodes are working that can recover all of this node's zones.
	Replaceable(ctx context.Context) bool
	// EtcdWritable reports whether a trial write to etcd succeeds.
	EtcdWritable(ctx context.Context) bool
	// Suspend gives up the node's lease until Resume.
	Suspend()
	Resume()
}

// Config is what a Watchdog works with.
type Config struct {
	Node  Node
	Lease time.Duration
	// Backups that say that they are working may take CommitLimit over one batch, and RecoveryLimit
	// over reading a zone.
	CommitLimit, RecoveryLimit time.Duration
	Logger                     *slog.Logger
}

// Watchdog is safe for concurrent use.
type Watchdog struct {
	Config
	stall atomic.Pointer[Stall]
	// survey is the last one that the master gave. surveying says that the next is under way, and
	// masterBlocked that it has been for a tick or more.
	survey                   atomic.Pointer[master.Survey]
	surveying, masterBlocked atomic.Bool
	surveyor                 sync.WaitGroup

	// Run has the rest to itself.
	logSuspected           bool
	blockedFor, stalledFor time.Duration
	zones                  map[core.ZoneID]zoneWait
	suspended              bool
}

// New returns a watchdog that does nothing before Run.
func New(config Config) *Watchdog {
	w := &Watchdog{Config: config}
	w.survey.Store(new(master.Survey))
	return w
}

// Stall returns the present stall, or nil. It never blocks.
func (w *Watchdog) Stall() *Stall { return w.stall.Load() }

// Survey asks the master. If the master's lock is known to be held up, it returns the last answer instead.
func (w *Watchdog) Survey() master.Survey {
	if w.masterBlocked.Load() {
		return *w.survey.Load()
	}
	return w.Node.Survey()
}

func (w *Watchdog) tick() time.Duration  { return w.Lease / ticksPerLease }
func (w *Watchdog) limit() time.Duration { return stallLeases * w.Lease }

// Run watches until the context ends.
func (w *Watchdog) Run(ctx context.Context) {
	defer w.surveyor.Wait()
	for event.Sleep(ctx, w.tick(), nil) == nil {
		inLog, inMaster := w.checkLog(), w.checkMaster()
		stall := inMaster
		if stall == nil {
			stall = inLog
		}
		if inZones := w.checkZones(ctx); stall == nil {
			stall = inZones
		}
		w.publish(stall)
		w.decideOnLease(ctx, stall)
	}
}

// checkLog believes the engine only at the second tick in a row, since the engine goes by the clock.
func (w *Watchdog) checkLog() *Stall {
	err, suspected := w.Node.LogStalled(w.limit()-w.tick()), w.logSuspected
	w.logSuspected = err != nil
	switch {
	case err == nil || !suspected:
		return nil
	case errors.Is(err, chunklog.ErrDeviceStalled):
		return &Stall{InDisk, err}
	case errors.Is(err, chunklog.ErrVisitorStalled): // Another node has stopped reading a zone that it recovers.
		return &Stall{InCluster, err}
	default:
		return &Stall{InProcess, err}
	}
}

// checkMaster has another goroutine take the next survey, unless it still waits for the last.
func (w *Watchdog) checkMaster() *Stall {
	blocked := w.surveying.Swap(true)
	w.masterBlocked.Store(blocked)
	if !blocked {
		w.blockedFor = 0
		w.surveyor.Go(func() {
			survey := w.Node.Survey()
			w.survey.Store(&survey)
			w.masterBlocked.Store(false)
			w.surveying.Store(false)
		})
		return nil
	}
	w.blockedFor += w.tick()
	if w.blockedFor < w.limit() {
		return nil
	}
	return &Stall{InProcess, fmt.Errorf("calls have waited %v for the master's lock", w.blockedFor)}
}

// publish logs one line when a stall begins, and one when it ends.
func (w *Watchdog) publish(stall *Stall) {
	switch before := w.stall.Swap(stall); {
	case stall != nil && (before == nil || before.Cause != stall.Cause):
		w.Logger.Error("the node makes no progress", "reason", stall.Err.Error())
	case stall == nil && before != nil:
		w.Logger.Info("the node makes progress again")
	}
}

// decideOnLease asks the other nodes once in each lease of a stall, but not at its start. By the first
// time, those that were stalled by the same cause say so too, and nobody hands zones to them.
func (w *Watchdog) decideOnLease(ctx context.Context, stall *Stall) {
	if stall == nil || stall.Cause == InCluster {
		w.stalledFor = 0
		w.resume()
		return
	}
	w.stalledFor += w.tick()
	if w.stalledFor%w.Lease != 0 {
		return
	}
	switch {
	// A node that is only a backup keeps its lease. Its masters go on without it anyway, and if it counted as
	// down, each long pause of its disk would cost a full copy of its replicas.
	case !w.suspended && !w.masterBlocked.Load() && len(w.survey.Load().Zones) == 0:
	case !w.Node.Replaceable(ctx):
		w.resume()
	case w.suspended:
	// Without writes to etcd no zone can fail over, and the node would not get its lease back. A master
	// that is blocked loses nothing by that, and may be unable to see the result of a trial.
	case w.masterBlocked.Load() || w.Node.EtcdWritable(ctx):
		w.Logger.Warn("giving up the node's lease and zones until it makes progress again")
		w.suspended = true
		w.Node.Suspend()
	}
}

func (w *Watchdog) resume() {
	if w.suspended {
		w.suspended = false
		w.Node.Resume()
	}
}

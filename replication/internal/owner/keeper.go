package owner

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/plan"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
)

const (
	// tick is how often a keeper looks at a zone that is not in order.
	tick = 100 * time.Millisecond
	// gathering is how long a backup that is whole waits for others that have just begun,
	// so that one write to etcd puts all in sync.
	gathering = 250 * time.Millisecond
	// allSlow is for how many times ReplaceAfter all backups must be slow to be replaced.
	allSlow = 3
	// shunning is for how many times ReplaceAfter a process that has failed a zone is not
	// picked for it again.
	shunning = 6
)

// keeper looks after one zone for one term.
type keeper struct {
	*Owner
	zone   *master.Zone
	logger *slog.Logger
	ctx    context.Context
	cancel context.CancelFunc
	jobs   sync.WaitGroup
	wake   event.Bell
	// tried ends once the zone was served, or has failed to be.
	tried   context.Context
	didTry  context.CancelFunc
	pending bool // Owner.mu guards it.
	// claimed says that someone has taken on to activate or retire a pending zone.
	claimed atomic.Bool
	// moving is held to move or split the zone.
	moving event.Slots
	// configured fires when version has changed, and has the group's barrier.
	configured configured

	// The keeper's goroutine has the rest to itself.
	base replica.State
	// prompt counts the backups that are in sync, whole and not slow.
	prompt  int
	tracks  map[core.NodeID]*track
	shunned map[directory.Process]time.Time
}

func (o *Owner) newKeeper(record *directory.Zone) *keeper {
	k := &keeper{
		Owner: o, zone: o.Master.Add(record.ID, record.Term, record.Shape), logger: o.Logger.With("zone", record.ID.String()),
		wake: event.NewBell(), pending: record.Pending, moving: make(event.Slots, 1),
		tracks: map[core.NodeID]*track{}, shunned: map[directory.Process]time.Time{},
	}
	k.ctx, k.cancel = context.WithCancel(o.life)
	k.tried, k.didTry = context.WithCancel(k.ctx)
	return k
}

func (k *keeper) owns(record *directory.Zone) bool {
	return record != nil && record.Owner == k.self && record.Term == k.zone.Term && record.Shape == k.zone.Shape
}

// record returns the newest state, and the zone's record in it unless the term has ended.
func (k *keeper) record() (*directory.State, *directory.Zone) {
	state := k.Directory.Observed()
	if record := state.Zone(k.zone.ID); k.ctx.Err() == nil && k.owns(record) && state.Member(k.self.Node) != nil {
		return state, record
	}
	return state, nil
}

// dismiss ends the term at once, and does not block.
func (k *keeper) dismiss() {
	k.cancel()
	k.running.Go(k.zone.Release().Close)
}

func (k *keeper) run() {
	defer k.jobs.Wait()
	defer func() { k.zone.Release().Close() }()
	defer k.cancel()
	if _, record := k.record(); record != nil && record.Pending {
		k.jobs.Go(k.retireUnclaimed)
	}
	if !k.recover() {
		return
	}
	k.jobs.Go(k.purge)
	for state, record := k.record(); record != nil; state, record = k.record() {
		if !k.tend(state, record) {
			k.rest()
		}
	}
}

// tend takes one step towards a full set of backups, and reports whether it has
// tried to change the record.
func (k *keeper) tend(state *directory.State, record *directory.Zone) bool {
	k.configure(record)
	k.review(state, record)
	for _, b := range record.Backups {
		k.start(record, b.Node, nil)
	}
	next := record.Next()
	if next.Backups = plan.Backups(k.situation(state, record)); slices.Equal(next.Backups, record.Backups) {
		return false
	}
	promoted := slices.DeleteFunc(next.InSync(), func(node core.NodeID) bool { return slices.Contains(record.InSync(), node) })
	if len(promoted) > 0 && !k.catchUp(promoted) {
		return true
	}
	k.commit(state, record, next)
	return true
}

// catchUp makes commits wait for backups that are about to be in sync, and reports
// whether they have all that was committed before.
func (k *keeper) catchUp(nodes []core.NodeID) bool {
	ctx, cancel := context.WithTimeout(k.ctx, 2*k.Lease)
	defer cancel()
	if k.zone.Group.WaitFor(ctx, k.zone.Group.Require(nodes...), nodes...) == nil {
		return true
	}
	k.zone.Group.Require()
	for _, node := range nodes {
		k.tracks[node].fail(errSlow)
	}
	return false
}

// put replaces the zone's record, and reports whether that is known to have worked. Any
// goroutine may call it.
func (k *keeper) put(next *directory.Zone) bool {
	ok, err := k.Directory.PutZone(k.ctx, next)
	if err != nil && k.ctx.Err() == nil {
		k.logger.Error("cannot update a zone's record", "error", err)
		_ = event.Sleep(k.ctx, time.Second, nil)
	}
	return ok
}

func (k *keeper) commit(state *directory.State, record, next *directory.Zone) {
	if k.put(next) {
		k.report(state, record, next)
	}
}

// report logs what has become of backups that were in trouble.
func (k *keeper) report(state *directory.State, before, after *directory.Zone) {
	for _, old := range before.Backups {
		now, listed := after.Backup(old.Node)
		t, address := k.tracks[old.Node], state.Address(old.Node)
		switch {
		case t == nil:
		case old.InSync && !now.InSync && (t.err != nil || t.damaged):
			k.journal.note(slog.LevelWarn, "going on without a backup", address, k.zone.ID, slog.String("error", t.reason().Error()))
		case old.InSync && !now.InSync && t.full():
			k.journal.note(slog.LevelWarn, "replacing a backup whose disk is full", address, k.zone.ID)
			k.shun(state, old.Node)
		case !listed && t.err != nil:
			k.shun(state, old.Node)
		case !old.InSync && now.InSync && t.copied > 0:
			k.journal.note(slog.LevelInfo, "a backup is in sync", address, k.zone.ID, slog.Int64("copied_bytes", t.copied))
			t.copied = 0
		}
	}
}

// shun keeps a node from being picked for the zone again for a while.
func (k *keeper) shun(state *directory.State, node core.NodeID) {
	if process, up := state.Process(node); up {
		k.shunned[process] = time.Now().Add(shunning * k.ReplaceAfter)
	}
}

// configure makes the group follow the record.
func (k *keeper) configure(record *directory.Zone) {
	if version, _ := k.configured.get(); version == record.Version {
		return
	}
	var order []core.NodeID
	for _, b := range record.Backups {
		order = append(order, b.Node)
	}
	inSync := record.InSync()
	standing := replica.Standing{Version: record.Version, Pending: record.Pending}
	stores := standing.Stores[:0]
	for _, node := range inSync {
		if m := k.Directory.State().Member(node); m != nil && len(stores) < cap(stores) {
			stores = append(stores, m.Store)
		}
	}
	k.configured.set(record.Version, k.zone.Configure(order, inSync, standing))
}

func (k *keeper) situation(state *directory.State, record *directory.Zone) plan.Situation {
	now := time.Now()
	s := plan.Situation{
		Zone: record, Roster: state.Roster, Conditions: map[core.NodeID]plan.Condition{}, Placement: k.Placement(state),
		Patience: k.ReplaceAfter, Urgency: k.Lease,
	}
	if now.Before(k.calm) {
		s.Urgency = s.Patience
	}
	gather := false
	for _, t := range k.tracks {
		gather = gather || t.job != nil && t.err == nil && now.Sub(t.job.began) < gathering
	}
	for _, b := range record.Backups {
		if t := k.tracks[b.Node]; t != nil {
			c := plan.Condition{
				Whole: t.whole && (b.InSync || !gather), Out: t.out(now), Damaged: t.damaged, Full: t.full(),
				Filling: t.job != nil && t.job.opened.Load() && !t.job.evenIfFull,
			}
			// One that is slow, but needed, gets a successor. If all are, the cause is rather the load.
			if slow := now.Sub(t.slowSince); !t.slowSince.IsZero() && (k.prompt > 0 || slow > allSlow*k.ReplaceAfter) {
				c.Whole, c.Out = false, max(slow, 1)
			}
			s.Conditions[b.Node] = c
		}
	}
	for process, until := range k.shunned {
		if now.Before(until) && state.Runs(process) {
			s.Shunned = append(s.Shunned, process.Node)
		} else {
			delete(k.shunned, process)
		}
	}
	return s
}

// rest waits for news. A zone that is in order needs no timer.
func (k *keeper) rest() {
	var due <-chan time.Time
	unsettled := len(k.shunned) > 0
	for _, t := range k.tracks {
		unsettled = unsettled || !t.whole || !t.slowSince.IsZero()
	}
	if unsettled {
		due = time.After(tick)
	}
	select {
	case <-k.wake:
	case <-k.zone.Group.Attention:
	case <-due:
	case <-k.ctx.Done():
	}
}

// purge deletes the chunks that a split has left behind.
func (k *keeper) purge() {
	for k.zone.Purge(k.ctx, &master.Caller{Patience: k.Patience}) != nil {
		if event.Sleep(k.ctx, time.Second, nil) != nil {
			return
		}
	}
}

// configured is the version of the record that a zone's group follows, and the batch
// that tells the backups of it.
type configured struct {
	event.Event
	mu               sync.Mutex
	version, barrier uint64
}

func (c *configured) get() (version, barrier uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.version, c.barrier
}

func (c *configured) set(version, barrier uint64) {
	c.mu.Lock()
	c.version, c.barrier = version, barrier
	c.mu.Unlock()
	c.Fire()
}

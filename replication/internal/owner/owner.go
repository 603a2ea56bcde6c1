// Package owner is what a master does for its zones besides serving them. Each zone
// has a keeper, which recovers it, and then holds its backups complete: it fills,
// gives up and replaces them as package plan decides, and records that in etcd.
package owner

import (
	"context"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/backup"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/links"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/plan"
)

const (
	// maxFills is how many replicas a master copies in full at a time.
	maxFills = 4
	// copyBurst is the most that is copied without a look at the rate.
	copyBurst = 256 << 10
)

// Config is what an Owner works with.
type Config struct {
	Master    *master.Master
	Backup    *backup.Backup
	Directory *directory.Directory
	Links     *links.Links
	Placer    core.ReplicaPlacer
	Logger    *slog.Logger

	ZoneSize, MemoryLimit, CopyRate int64
	Replicas, MinReplicas           int
	Async                           bool
	Lease, Patience, ReplaceAfter   time.Duration
}

// Owner is safe for concurrent use.
type Owner struct {
	Config
	life    context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	loads, fills, growing event.Slots
	throttle              *rate.Limiter
	// loading is the RAM of the zones that are not with the master yet.
	loading           atomic.Int64
	copied, recovered atomic.Int64
	journal           journal
	// started is a copy of self that can be read while mu is held up by the master's lock.
	started atomic.Pointer[directory.Process]

	mu   sync.Mutex
	self directory.Process
	// calm is when the nodes that restart along with this one should be back.
	calm    time.Time
	keepers map[core.ZoneID]*keeper

	placing   sync.Mutex
	placed    *directory.Roster
	placement core.Placement
}

// New returns an owner that does nothing before Start.
func New(config Config) *Owner {
	o := &Owner{
		Config: config, journal: journal{logger: config.Logger}, keepers: map[core.ZoneID]*keeper{}, throttle: rate.NewLimiter(rate.Limit(config.CopyRate), copyBurst),
		loads: make(event.Slots, 2*runtime.GOMAXPROCS(0)), fills: make(event.Slots, maxFills), growing: make(event.Slots, 1),
	}
	o.life, o.stop = context.WithCancel(context.Background())
	return o
}

// Start must come before the process is present, and so before it is given zones.
func (o *Owner) Start(self directory.Process, calm time.Time) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.self, o.calm = self, calm
	o.started.Store(&self)
	o.Master.SetCreator(self.Node)
	if o.life.Err() == nil {
		o.running.Go(func() { o.Master.Reap(o.life) })
		o.running.Go(func() { o.keepPartitionsSmall(o.life) })
	}
}

// Self returns the process, which is zero before Start. It never blocks.
func (o *Owner) Self() directory.Process {
	if self := o.started.Load(); self != nil {
		return *self
	}
	return directory.Process{}
}

// Copied returns how many bytes were sent to fill replicas, or to bring them up to date.
func (o *Owner) Copied() int64 { return o.copied.Load() }

// Recovered returns about how many bytes were loaded from replicas.
func (o *Owner) Recovered() int64 { return o.recovered.Load() }

// Observe takes up the zones that were given to this process. When it returns, the master
// no longer serves those that were taken away.
func (o *Owner) Observe(change directory.Change) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.self.Node == 0 || o.life.Err() != nil {
		return
	}
	state := change.After
	var fresh []*directory.Zone
	split := false
	for _, id := range change.Zones {
		record, before, k := state.Zone(id), change.Before.Zone(id), o.keepers[id]
		split = split || record != nil && record.Shape.Depth > 0 && !record.Pending && (before == nil || before.Pending)
		if k != nil && !k.owns(record) {
			k.dismiss()
			delete(o.keepers, id)
			k = nil
		}
		if k != nil {
			k.wake.Ring()
		} else if record != nil && record.Owner == o.self {
			fresh = append(fresh, record)
		}
	}
	if split {
		o.reshape(state)
	}
	for _, record := range fresh {
		if o.keepers[record.ID] == nil {
			k := o.newKeeper(record)
			k.zone.SetPieces(state.Pieces(record))
			o.keepers[record.ID] = k
			o.running.Go(k.run)
		}
	}
	if state.Roster != change.Before.Roster {
		for _, k := range o.keepers {
			k.wake.Ring()
		}
	}
}

// reshape takes IDs from the zones that were split, and then gives them to the others.
func (o *Owner) reshape(state *directory.State) {
	for _, wasPending := range []bool{false, true} {
		for id, k := range o.keepers {
			if record := state.Zone(id); k.pending == wasPending {
				k.zone.SetPieces(state.Pieces(record))
				k.pending = k.pending && record.Pending
			}
		}
	}
}

// background runs work that Close waits for, unless Close has begun.
func (o *Owner) background(work func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.life.Err() == nil {
		o.running.Go(work)
	}
}

func (o *Owner) keeper(id core.ZoneID) *keeper {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.keepers[id]
}

// Settle returns once each zone that the node has now was served, or has failed to be.
func (o *Owner) Settle(ctx context.Context) error {
	o.mu.Lock()
	var tried []<-chan struct{}
	for _, k := range o.keepers {
		tried = append(tried, k.tried.Done())
	}
	o.mu.Unlock()
	for _, done := range tried {
		select {
		case <-done:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// Placement returns what the placer says of a state's backups, or nil without one.
func (o *Owner) Placement(state *directory.State) core.Placement {
	o.placing.Lock()
	defer o.placing.Unlock()
	if o.placed != state.Roster {
		o.placed, o.placement = state.Roster, plan.Placement(state, o.Placer, o.Replicas)
	}
	return o.placement
}

// Close releases all zones.
func (o *Owner) Close() {
	o.mu.Lock()
	o.stop()
	o.mu.Unlock()
	o.running.Wait()
	o.journal.flush()
}

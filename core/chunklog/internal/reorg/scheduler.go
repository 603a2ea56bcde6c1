// Package reorg frees the space of dead entries in secondary logs, beside the
// writers and with no help from a master. It also holds back the writers of a
// zone that it cannot keep up with.
package reorg

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/wake"
	"github.com/ramkeep/ramkeep/core/chunklog/internal/zone"
)

const (
	// workers is the number of zones reorganized at once. With two, one has the
	// processor while the other waits for the disk.
	workers = 2
	// period is the time between two passes that nobody is waiting for.
	period = time.Second
	// idlePeriods without a write make a zone idle.
	idlePeriods = 5
	// maxBackoff is the most periods that a zone is left alone after failures.
	// Lack of space can end at any time, so it has a bound of its own.
	maxBackoff, maxFullBackoff = 600, 8
)

// Config is what a Scheduler works with.
type Config struct {
	Policy
	Env *zone.Env
	// Selector may be nil.
	Selector core.SegmentSelector
	Zones    func() []*zone.Zone
	// Checkpoint ends a zone's epoch, and returns once that is durable.
	Checkpoint func(context.Context, *zone.Zone) error
	// Recovering reports whether any zone is being recovered.
	Recovering func() bool
}

// Scheduler is safe for concurrent use.
type Scheduler struct {
	Config
	wake    wake.Bell
	stop    chan struct{}
	running sync.WaitGroup

	rewritten, passes, failures, waits atomic.Int64
	passesUnderWay                     atomic.Int32

	selecting wake.Mutex

	mu      sync.Mutex
	history map[*zone.Zone]*history
	// leisure allows one pass that nobody is waiting for.
	leisure bool
}

// history is what the scheduler remembers of a zone. Times are in periods.
type history struct {
	stream   uint64 // Its durable length, when last seen.
	quietFor int
	// shrunk says that the zone gave back what it could, and was not written since.
	shrunk bool
	// failed is the trigger of the last pass if that failed, to be tried after pause.
	failed         trigger
	backoff, pause int
}

// Start starts reorganizing.
func Start(config Config) *Scheduler {
	s := &Scheduler{Config: config, wake: wake.NewBell(), stop: make(chan struct{}), history: map[*zone.Zone]*history{}}
	s.running.Go(s.keepTime)
	for range workers {
		s.running.Go(s.work)
	}
	return s
}

// Stop ends the scheduler. All zones must have been shut.
func (s *Scheduler) Stop() {
	close(s.stop)
	s.running.Wait()
}

// Wake has the zones looked at now.
func (s *Scheduler) Wake() { s.wake.Ring() }

// Counts is what a Scheduler has done.
type Counts struct{ Rewritten, Passes, Failures, Waits int64 }

// Counts returns the counts so far.
func (s *Scheduler) Counts() Counts {
	return Counts{Rewritten: s.rewritten.Load(), Passes: s.passes.Load(), Failures: s.failures.Load(), Waits: s.waits.Load()}
}

func (s *Scheduler) keepTime() {
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			s.age()
			s.Wake()
		case <-s.stop:
			return
		}
	}
}

// age lets a period pass, and forgets the zones that were dropped.
func (s *Scheduler) age() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.leisure = true
	for z, h := range s.history {
		if z.Life().Err() != nil {
			delete(s.history, z)
		}
		h.quietFor, h.pause = h.quietFor+1, max(h.pause-1, 0)
	}
}

func (s *Scheduler) work() {
	var w workspace
	defer w.free()
	var rest <-chan time.Time
	for {
		for s.runNext(&w) {
			rest = time.After(idlePeriods * period)
		}
		select {
		case <-s.wake:
		case <-rest:
			w.free()
		case <-s.stop:
			return
		}
	}
}

// runNext runs the most pressing pass, and reports whether there was one.
func (s *Scheduler) runNext(w *workspace) bool {
	next, ctx, end := s.claim()
	if end == nil {
		return false
	}
	s.Wake() // Another worker may find work too.
	p := pass{Scheduler: s, workspace: w, job: next}
	s.passesUnderWay.Add(1)
	err := p.run(ctx)
	s.passesUnderWay.Add(-1)
	retryIn := s.record(&p, err, ctx.Err() != nil)
	end()
	next.zone.Prompted.Store(false)
	next.zone.Log.Room.Fire() // Writers that still lack room must learn of a failure.
	if retryIn > 0 {
		s.Env.Logger.Error("reorganization failed", "zone", next.zone.ID.String(), "error", err, "retry_in", retryIn)
	}
	return true
}

// claim begins a pass: on the zone with the highest trigger, and the fullest of those.
func (s *Scheduler) claim() (next job, ctx context.Context, end func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.Env.Disk.Err() != nil {
		return job{}, nil, nil
	}
	type option struct {
		job
		utilization float64
	}
	var options []option
	leisure := s.leisure && !s.Recovering()
	for _, z := range s.Zones() {
		o, h := s.observe(z)
		t := max(s.trigger(o), h.failed)
		if t < prompt {
			z.Prompted.Store(false) // The zone has room again, so a writer must ask anew.
		}
		if h.pause == 0 && (t >= prompt || t > none && leisure) {
			options = append(options, option{job{z, t}, o.utilization()})
		}
	}
	slices.SortStableFunc(options, func(a, b option) int {
		return cmp.Or(cmp.Compare(b.trigger, a.trigger), cmp.Compare(b.utilization, a.utilization))
	})
	for _, o := range options {
		if ctx, end, ok := o.zone.BeginPass(); ok {
			s.leisure = s.leisure && o.trigger >= prompt
			s.history[o.zone].shrunk = o.trigger == deviceFull || o.trigger == idle && s.sparse(o.zone)
			return o.job, ctx, end
		}
	}
	return job{}, nil, nil
}

func (s *Scheduler) observe(z *zone.Zone) (o observation, h *history) {
	h = s.history[z]
	if h == nil {
		h = new(history)
		s.history[z] = h
	}
	if stream := z.Log.Durable(); stream != h.stream {
		h.stream, h.quietFor, h.shrunk = stream, 0, false
	}
	o = observation{demand: z.Log.Demand(), used: z.Log.Used(), budget: z.Log.Budget(), suspected: z.Log.Suspected(), idle: h.quietFor >= idlePeriods}
	spare := z.Log.Reserved()-o.demand > s.Env.SegmentSize
	o.deviceFull = s.Env.Disk.Full() && !h.shrunk && (spare || deviceFull.worthwhile(o.used, o.suspected))
	o.sparse = !h.shrunk && s.sparse(z)
	return o, h
}

// sparse reports whether a log is larger than reserving ahead can have made it.
func (s *Scheduler) sparse(z *zone.Zone) bool {
	return z.Log.Reserved() > 2*int64(z.Log.Segments())*s.Env.SegmentSize
}

// record notes the outcome of a pass, which a recovery or the zone's end may have
// cut short. If the pass failed and that is worth a line in the log, record returns
// the time until the next try.
func (s *Scheduler) record(p *pass, err error, cutShort bool) (retryIn time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	h := s.history[p.zone]
	if h == nil {
		return 0 // The zone is being dropped.
	}
	h.shrunk = h.shrunk && err == nil
	if cutShort {
		return 0
	}
	s.passes.Add(1)
	if err != nil {
		longest, last := maxBackoff, h.backoff
		if errors.Is(err, core.ErrNoSpace) {
			longest = maxFullBackoff
		}
		h.backoff = min(max(2*h.backoff, 1), longest)
		h.pause, h.failed = h.backoff, p.trigger
		s.failures.Add(1)
		if h.backoff != last {
			retryIn = time.Duration(h.pause) * period
		}
		p.zone.SetTrouble(fmt.Errorf("reorganization failed: %w", err))
		return retryIn
	}
	h.backoff, h.failed = 0, none
	p.zone.SetTrouble(nil)
	// Returning space is done once, so it need not be spread out.
	s.leisure = s.leisure || p.trigger == deviceFull || p.trigger == idle && p.freed > 0
	return 0
}

package crashsim

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/ramkeep/ramkeep/backends/memory"
)

var (
	points    = flag.Int64("points", 24_000/slowdown, "check this many crashes, at least")
	firstSeed = flag.Uint64("first-seed", 1, "start with this seed")
	onlySeed  = flag.Uint64("seed", 0, "run only this seed")
)

func TestMain(m *testing.M) {
	debug.SetGCPercent(400) // Each collection empties the pools of I/O buffers.
	goleak.VerifyTestMain(m)
}

// wreck is a disk after a crash, and what it may hold.
type wreck struct {
	disk    *memory.Device
	allowed histories
	at      memory.Call
	// killed says that the power stayed on, so what was not synced can still be lost.
	killed bool
}

// crash returns what is left if the process is killed, or the power fails, now.
func (l *life) crash(at memory.Call, random *rand.Rand, killOneIn int) wreck {
	if random.IntN(killOneIn) == 0 {
		return wreck{l.disk.Clone(), l.model.snapshot(), at, true}
	}
	return wreck{l.disk.Crash(random.Uint64()), l.model.snapshot(), at, false}
}

// coverage counts where the power was cut.
type coverage struct {
	points, first, wraps, drops, compactions, rewritten, waits atomic.Int64
}

func (c *coverage) note(l *life) {
	laps := 0
	l.pacer.onDone = func(call memory.Call) {
		switch {
		case call.Op == memory.Write && call.Log == "primary" && call.Offset == 0:
			if laps++; laps > 1 {
				c.wraps.Add(1)
			}
		case call.Op == memory.Remove && strings.HasSuffix(call.Log, ".sec"):
			c.drops.Add(1)
		case call.Op == memory.Create && strings.HasSuffix(call.Log, ".ver1"):
			c.compactions.Add(1)
		}
	}
}

// cutEverywhere runs a workload, and checks a crash before each call that changes
// the disk.
func (s scenario) cutEverywhere(covered *coverage) error {
	disk, err := s.newDisk()
	if err != nil {
		return err
	}
	var mu sync.Mutex
	var wrecks []wreck
	first, random := s.newLife(s.seed, disk, histories{}), rand.New(rand.NewPCG(s.seed, 2))
	first.more, first.model.grace = steps(200/min(slowdown, 4)), s.grace()
	covered.note(first)
	disk.Intercept(func(call memory.Call) error {
		mu.Lock()
		defer mu.Unlock()
		if changes(call) {
			wrecks = append(wrecks, first.crash(call, random, 3))
		}
		return nil
	})
	if err := first.run(); err != nil {
		return fmt.Errorf("without any crash: %w", err)
	}
	covered.rewritten.Add(first.stats.RewrittenBytes)
	covered.waits.Add(first.stats.ReorganizationWaits)

	for i, w := range append(wrecks, first.crash(memory.Call{}, random, 5)) {
		checked, err := s.survive(w, random)
		if err != nil {
			return fmt.Errorf("crash %d, before %+v: %w", i, w.at, err)
		}
		covered.points.Add(int64(checked))
		covered.first.Add(1)
	}
	return nil
}

// survive starts on a wreck, checks it and writes on. It crashes again, in the start
// or after it, and checks that too. It returns how many crashes it has checked.
func (s scenario) survive(w wreck, random *rand.Rand) (int, error) {
	var mu sync.Mutex
	var again []wreck
	second, calls, last := s.newLife(random.Uint64(), w.disk, w.allowed), 0, random.IntN(36)
	crashes := rand.New(rand.NewPCG(second.seed, 3))
	// What a kill left unsynced in the metadata is the hardest case, and a rare one.
	thorough := w.killed && w.at.Op == memory.Sync && (strings.HasPrefix(w.at.Log, "manifest") || strings.Contains(w.at.Log, ".ver"))
	w.disk.Intercept(func(call memory.Call) error {
		mu.Lock()
		defer mu.Unlock()
		if changes(call) {
			if calls == last || thorough && calls < last && call.Op == memory.Sync {
				again = append(again, second.crash(call, crashes, 10))
			}
			calls++
		}
		return nil
	})
	limit := steps(12)
	second.heavy, second.more = false, func() bool {
		mu.Lock()
		defer mu.Unlock()
		return calls <= last && limit()
	}
	if err := second.run(); err != nil {
		return 0, err
	}
	if calls <= last {
		again = append(again, second.crash(memory.Call{}, crashes, 10))
	}

	for _, w := range again {
		third := s.newLife(random.Uint64(), w.disk, w.allowed)
		third.more = steps(0)
		if err := third.run(); err != nil {
			return 0, fmt.Errorf("then another before %+v: %w", w.at, err)
		}
	}
	return 1 + len(again), nil
}

// eachSeed runs seeds on all processors while more says so, each in simulated time.
func eachSeed(t *testing.T, more func(done uint64) bool, run func(scenario) error) {
	var started atomic.Uint64
	var failed atomic.Bool
	t.Run("workers", func(t *testing.T) {
		for range runtime.GOMAXPROCS(0) {
			t.Run("", func(t *testing.T) {
				t.Parallel()
				for n := started.Add(1) - 1; !failed.Load() && (*onlySeed == 0 && more(n) || n == 0); n = started.Add(1) - 1 {
					s := newScenario(*firstSeed + n)
					if *onlySeed != 0 {
						s = newScenario(*onlySeed)
					}
					synctest.Test(t, func(t *testing.T) {
						if err := run(s); err != nil {
							failed.Store(true)
							t.Fatalf("%v: %v", s, err)
						}
					})
				}
			})
		}
	})
}

func TestPowerCutAtEveryCallLosesNothingAcknowledged(t *testing.T) {
	var c coverage
	eachSeed(t,
		func(done uint64) bool { return c.points.Load() < *points || done < combinations/slowdown },
		func(s scenario) error { return s.cutEverywhere(&c) })
	t.Logf("%d crash points, %d of them in or after the recovery from another; among them %d primary log wraps, %d zone drops, %d compactions, %d waits for reorganization",
		c.points.Load(), c.points.Load()-c.first.Load(), c.wraps.Load(), c.drops.Load(), c.compactions.Load(), c.waits.Load())
	if *onlySeed == 0 && *points >= 20_000 && !t.Failed() {
		for name, count := range map[string]*atomic.Int64{
			"wraps": &c.wraps, "drops": &c.drops, "compactions": &c.compactions, "survivors": &c.rewritten, "urgent passes": &c.waits,
		} {
			require.Positive(t, count.Load(), "the workload has no %s", name)
		}
	}
}

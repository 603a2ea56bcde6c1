package crashsim

import (
	"fmt"
	"runtime/debug"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

// Both limits are in simulated time, which passes only while all goroutines wait.
const (
	// stallLimit is far above the longest call of the device, and below the engine's
	// timers. So a lost wake-up is noticed even if a timer makes up for it later.
	stallLimit = 25 * longestCall
	// longestOperation leaves a node the time to give up on a failed disk.
	longestOperation = time.Minute
)

// watchdog checks progress: each operation ends, and the log never reports a stall.
// It is safe for concurrent use.
type watchdog struct {
	scenario scenario

	mu    sync.Mutex
	log   *chunklog.Log // Nil until it is open.
	stall error         // The first.
}

func (w *watchdog) watch(log *chunklog.Log) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.log = log
}

// check asks the log for a stall, and returns the first that it has ever reported.
func (w *watchdog) check() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.log != nil && w.stall == nil {
		if err := w.log.Stalled(stallLimit); err != nil {
			w.stall = fmt.Errorf("%w: %w", errViolation, err)
		}
	}
	return w.stall
}

// time watches an operation until the result is called. If the operation does not
// end, it panics, because nothing can end the goroutines that hang.
func (w *watchdog) time(operation string) (done func()) {
	began, ended := time.Now(), make(chan struct{})
	// Most operations end before the first look, and then cost no goroutine.
	timer := time.AfterFunc(stallLimit, func() {
		for {
			if stall := w.check(); time.Since(began) > longestOperation {
				debug.SetTraceback("all")
				panic(fmt.Sprintf("%v: %s has not ended after %v; the log says: %v",
					w.scenario, operation, longestOperation, stall))
			}
			select {
			case <-time.After(stallLimit):
			case <-ended:
				return
			}
		}
	})
	return func() {
		timer.Stop()
		close(ended)
	}
}

// watched is a system whose operations a watchdog times.
type watched struct {
	system   system
	watchdog *watchdog
}

func (w watched) read() (map[core.ZoneID]content, error) {
	defer w.watchdog.time("a recovery")()
	return w.system.read()
}

func (w watched) apply(zone core.ZoneID, changes []change) error {
	defer w.watchdog.time("an append")()
	return w.system.apply(zone, changes)
}

func (w watched) drop(zone core.ZoneID) error {
	defer w.watchdog.time("a drop")()
	return w.system.drop(zone)
}

func (w watched) wait() error {
	defer w.watchdog.time("a wait")()
	return w.system.wait()
}

func (w watched) close() error {
	defer w.watchdog.time("closing")()
	return w.system.close()
}

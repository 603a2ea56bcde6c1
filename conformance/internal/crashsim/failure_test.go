package crashsim

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/ramkeep/ramkeep/backends/memory"
)

var errInjected = errors.New("injected failure")

// failAt runs a workload in which one call fails, though a retry would succeed. It
// reports whether the workload got as far as that call.
func (s scenario) failAt(n int) (reached bool, err error) {
	disk, err := s.newDisk()
	if err != nil {
		return false, err
	}
	var (
		mu            sync.Mutex
		failed, after *memory.Call
	)
	l := s.newLife(s.seed, disk, histories{})
	l.heavy, l.more = false, steps(70)
	disk.Intercept(func(call memory.Call) error {
		mu.Lock()
		defer mu.Unlock()
		if changes(call) {
			if n--; n == -1 {
				failed = &call
				return errInjected
			}
		}
		return nil
	})
	l.pacer.onCall = func(call memory.Call) {
		mu.Lock()
		defer mu.Unlock()
		if failed != nil && (failed.Op == memory.Write || failed.Op == memory.Sync) {
			after = &call
		}
	}

	switch err := l.run(); {
	case failed == nil || errors.Is(err, errViolation):
		return false, err
	case after != nil:
		return false, fmt.Errorf("%+v failed, and yet %+v followed", *failed, *after)
	case err == nil && failed.Op != memory.Create: // A compaction can be tried again.
		return false, fmt.Errorf("%+v failed, and nobody was told", *failed)
	}
	random := rand.New(rand.NewPCG(s.seed, uint64(-n)))
	if _, err := s.survive(l.crash(*failed, random, 2), random); err != nil {
		return false, fmt.Errorf("after %+v failed: %w", *failed, err)
	}
	return true, nil
}

func TestFailureOfAnyCallStopsAllWritingAndLosesNothingAcknowledged(t *testing.T) {
	eachSeed(t, func(done uint64) bool { return done < 7/slowdown }, func(s scenario) error {
		for n := 0; ; n += slowdown {
			if reached, err := s.failAt(n); !reached {
				return err
			}
		}
	})
}

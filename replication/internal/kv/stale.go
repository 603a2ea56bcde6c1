package kv

import (
	"context"
	"errors"
	"hash/maphash"
	"sync"
	"time"
)

const (
	// repeatPause follows a transaction that has failed just as it did before.
	repeatPause = 250 * time.Millisecond
	// relistEvery is the least time between two listings that such transactions cause.
	relistEvery = 5 * time.Second
	// maxFailures bounds the failed transactions that are remembered.
	maxFailures = 1024
)

var errStale = errors.New("the follower seems to have missed a change")

// failures remembers the conditions that have failed since the follower was last given a change.
//
// Callers take their conditions from the follower, which has caught up by the time a commit returns. If
// the same ones fail again with nothing new in between, the watch has skipped a change. No supported etcd
// does that, but a proxy or an imitation of one may, and the caller would repeat itself at full speed.
type failures struct {
	seed maphash.Seed

	mu       sync.Mutex
	seen     map[uint64]bool
	relisted time.Time
}

func (f *failures) fingerprint(conditions []Condition) uint64 {
	var h maphash.Hash
	h.SetSeed(f.seed)
	for _, condition := range conditions {
		maphash.WriteComparable(&h, condition)
	}
	return h.Sum64()
}

// has reports whether some conditions have failed before.
func (f *failures) has(conditions []Condition) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.seen[f.fingerprint(conditions)]
}

func (f *failures) add(conditions []Condition) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.seen == nil || len(f.seen) == maxFailures {
		f.seen = map[uint64]bool{}
	}
	f.seen[f.fingerprint(conditions)] = true
}

func (f *failures) clear() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.seen = nil
}

// mayRelist reports whether it is time for another listing, and takes that to follow.
func (f *failures) mayRelist() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Since(f.relisted) < relistEvery {
		return false
	}
	f.relisted = time.Now()
	return true
}

// recoverFromRepeat has the feed list all keys again, and holds the caller back for a moment.
func (e *etcd) recoverFromRepeat(ctx context.Context) {
	if e.failures.mayRelist() {
		e.relist.Ring()
	}
	select {
	case <-time.After(repeatPause):
	case <-ctx.Done():
	case <-e.life.Done():
	}
}

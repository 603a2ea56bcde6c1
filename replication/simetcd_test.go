package replication_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/kv"
)

// simEtcd keeps the contract of [kv.Store] for many nodes, and takes the liberties that it
// allows: answers are late or lost, and followers lag.
type simEtcd struct {
	dice *dice

	mu      sync.Mutex
	keys    map[string]kv.Entry
	owners  map[string]kv.Lease
	history [][]kv.Entry // The transaction of revision n is at n-1.
	leases  map[kv.Lease]*simLease
	granted kv.Lease
	grown   event.Event
	// overQuota makes etcd refuse writes and new leases, while leases that exist go on.
	overQuota atomic.Bool
}

type simLease struct {
	ttl   time.Duration
	timer *time.Timer
}

func newSimEtcd(dice *dice) *simEtcd {
	return &simEtcd{dice: dice, keys: map[string]kv.Entry{}, owners: map[string]kv.Lease{}, leases: map[kv.Lease]*simLease{}}
}

func (e *simEtcd) revision() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return len(e.history)
}

func (e *simEtcd) apply(changes []kv.Change) {
	var entries []kv.Entry
	for _, c := range changes {
		entry := kv.Entry{Key: c.Key, Value: c.Value, Modified: kv.Revision(len(e.history) + 1), Deleted: c.Delete}
		if e.keys[c.Key], e.owners[c.Key] = entry, c.Lease; c.Delete {
			delete(e.keys, c.Key)
		}
		entries = append(entries, entry)
	}
	e.history = append(e.history, entries)
	e.grown.Fire()
}

func (e *simEtcd) revoke(id kv.Lease) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if lease := e.leases[id]; lease != nil {
		lease.timer.Stop()
		delete(e.leases, id)
		for key, owner := range e.owners {
			if owner == id {
				e.apply([]kv.Change{{Key: key, Delete: true}})
			}
		}
	}
}

// simStore is one process's connection.
type simStore struct {
	*simEtcd
	reach   func() bool
	life    context.Context
	end     context.CancelFunc
	running sync.WaitGroup
	seen    int // simEtcd.mu guards it.
	shown   event.Event
}

func (e *simEtcd) connect(reach func() bool, follow func(kv.Update)) kv.Store {
	s := &simStore{simEtcd: e, reach: reach, seen: -1}
	s.life, s.end = context.WithCancel(context.Background())
	s.running.Go(func() {
		for s.travel(s.life) == nil {
			grown := e.grown.Next()
			e.mu.Lock()
			revision, update := len(e.history), kv.Update{Reset: s.seen < 0 || s.seen < len(e.history) && e.dice.oneIn(30)}
			if update.Reset {
				update.Entries = slices.Collect(maps.Values(e.keys))
			} else {
				update.Entries = slices.Concat(e.history[s.seen:]...)
			}
			e.mu.Unlock()
			if update.Reset || len(update.Entries) > 0 {
				follow(update)
			}
			e.mu.Lock()
			s.seen = revision
			e.mu.Unlock()
			s.shown.Fire()
			_ = event.Sleep(s.life, time.Hour, grown)
		}
	})
	return s
}

// travel is one message's way, which ends once the process can reach etcd.
func (s *simStore) travel(ctx context.Context) error {
	for pause := s.dice.duration(3 * time.Millisecond); ; pause = 50 * time.Millisecond {
		if err := event.Sleep(ctx, pause, s.life.Done()); err != nil {
			return err
		} else if s.life.Err() != nil {
			return core.ErrClosed
		} else if s.reach() {
			return nil
		}
	}
}

// awaitRoom is the way of a request that adds to etcd, which the store repeats while etcd is over its quota.
func (s *simStore) awaitRoom(ctx context.Context) error {
	for {
		if err := s.travel(ctx); err != nil || !s.overQuota.Load() {
			return err
		}
		if err := event.Sleep(ctx, 100*time.Millisecond, nil); err != nil {
			return fmt.Errorf("%w: database space exceeded", err)
		}
	}
}

func (s *simStore) Sync(ctx context.Context) error {
	if err := s.travel(ctx); err != nil {
		return err
	}
	for revision := s.revision(); ; {
		shown := s.shown.Next()
		s.mu.Lock()
		done := s.seen >= revision
		s.mu.Unlock()
		if done {
			return nil
		} else if err := errors.Join(event.Sleep(ctx, time.Second, shown), s.life.Err()); err != nil {
			return err
		}
	}
}

func (s *simStore) Commit(ctx context.Context, conditions []kv.Condition, changes []kv.Change) (bool, error) {
	if len(conditions) > kv.MaxChanges || len(changes) > kv.MaxChanges {
		panic("a transaction is too large for etcd")
	}
	if err := s.awaitRoom(ctx); err != nil {
		return false, err
	}
	s.mu.Lock()
	ok := !slices.ContainsFunc(conditions, func(c kv.Condition) bool { return s.keys[c.Key].Modified != c.Modified })
	if ok && slices.ContainsFunc(changes, func(c kv.Change) bool { return c.Lease != 0 && s.leases[c.Lease] == nil }) {
		s.mu.Unlock()
		return false, kv.ErrLeaseGone
	}
	if ok {
		s.apply(changes)
	}
	s.mu.Unlock()
	return ok && !s.dice.oneIn(10), s.Sync(ctx)
}

func (s *simStore) Grant(ctx context.Context, ttl time.Duration) (kv.Lease, error) {
	if err := s.awaitRoom(ctx); err != nil {
		return 0, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.granted++
	id := s.granted
	s.leases[id] = &simLease{ttl: ttl, timer: time.AfterFunc(ttl, func() { s.revoke(id) })}
	return id, nil
}

func (s *simStore) Renew(ctx context.Context, id kv.Lease) (time.Time, error) {
	if err := s.travel(ctx); err != nil {
		return time.Time{}, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if lease := s.leases[id]; lease == nil || !lease.timer.Reset(lease.ttl) {
		return time.Time{}, kv.ErrLeaseGone
	}
	return time.Now(), nil
}

func (s *simStore) GrantedTTL(ctx context.Context, id kv.Lease) (time.Duration, error) {
	if err := s.travel(ctx); err != nil {
		return 0, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if lease := s.leases[id]; lease != nil {
		return lease.ttl, nil
	}
	return 0, kv.ErrLeaseGone
}

func (s *simStore) Revoke(ctx context.Context, id kv.Lease) error {
	err := s.travel(ctx)
	if err == nil {
		s.revoke(id)
	}
	return err
}

func (s *simStore) Close() error {
	s.end()
	s.running.Wait()
	return nil
}

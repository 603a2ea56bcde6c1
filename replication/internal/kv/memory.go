package kv

import (
	"bytes"
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// memory keeps no values: the follower has them, and never misses a change.
type memory struct {
	follow func(Update)

	// These are safe without the turn, so that a renewal never waits for the follower.
	closed atomic.Bool
	leases sync.Map // It maps each lease that has not been revoked to its ttl.

	// turn guards the rest, and is held while the follower runs. Unlike a mutex, it
	// can be waited for with a context.
	turn      chan struct{}
	revision  Revision
	keys      map[string]memoryKey
	lastLease Lease
}

type memoryKey struct {
	modified Revision
	lease    Lease
}

// NewMemory returns an empty Store in RAM, for one node alone. Its leases last until
// they are revoked. The follower has had its first Reset on return.
func NewMemory(follow func(Update)) Store {
	follow(Update{Reset: true})
	return &memory{
		follow:   follow,
		turn:     make(chan struct{}, 1),
		revision: 1,
		keys:     map[string]memoryKey{},
	}
}

func (m *memory) lock(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	select {
	case m.turn <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	if m.closed.Load() {
		m.unlock()
		return errClosed
	}
	return nil
}

func (m *memory) unlock() { <-m.turn }

func (m *memory) Sync(ctx context.Context) error {
	if err := m.lock(ctx); err != nil {
		return err
	}
	m.unlock()
	return nil
}

func (m *memory) Commit(ctx context.Context, conditions []Condition, changes []Change) (bool, error) {
	if err := check(conditions, changes); err != nil {
		return false, err
	}
	if err := m.lock(ctx); err != nil {
		return false, err
	}
	defer m.unlock()
	for _, condition := range conditions {
		if m.keys[condition.Key].modified != condition.Modified {
			return false, nil
		}
	}
	for _, change := range changes {
		if !change.Delete && change.Lease != 0 && !m.lasts(change.Lease) {
			return false, ErrLeaseGone
		}
	}
	m.apply(changes)
	return true, nil
}

func (m *memory) apply(changes []Change) {
	next := m.revision + 1
	var entries []Entry
	for _, change := range changes {
		if !change.Delete {
			m.keys[change.Key] = memoryKey{modified: next, lease: change.Lease}
			entries = append(entries, Entry{Key: change.Key, Value: bytes.Clone(change.Value), Modified: next})
		} else if _, ok := m.keys[change.Key]; ok {
			delete(m.keys, change.Key)
			entries = append(entries, Entry{Key: change.Key, Modified: next, Deleted: true})
		}
	}
	if len(entries) > 0 {
		m.revision = next
		m.follow(Update{Entries: entries})
	}
}

func (m *memory) Grant(ctx context.Context, ttl time.Duration) (Lease, error) {
	if err := m.lock(ctx); err != nil {
		return 0, err
	}
	defer m.unlock()
	m.lastLease++
	m.leases.Store(m.lastLease, ttl)
	return m.lastLease, nil
}

func (m *memory) lasts(lease Lease) bool {
	_, ok := m.leases.Load(lease)
	return ok
}

func (m *memory) Renew(ctx context.Context, lease Lease) (time.Time, error) {
	switch {
	case ctx.Err() != nil:
		return time.Time{}, ctx.Err()
	case m.closed.Load():
		return time.Time{}, errClosed
	case !m.lasts(lease):
		return time.Time{}, ErrLeaseGone
	default:
		return time.Now(), nil
	}
}

func (m *memory) GrantedTTL(ctx context.Context, lease Lease) (time.Duration, error) {
	if err := m.lock(ctx); err != nil {
		return 0, err
	}
	defer m.unlock()
	stored, _ := m.leases.Load(lease)
	if ttl, lasts := stored.(time.Duration); lasts {
		return ttl, nil
	}
	return 0, ErrLeaseGone
}

func (m *memory) Revoke(ctx context.Context, lease Lease) error {
	if err := m.lock(ctx); err != nil {
		return err
	}
	defer m.unlock()
	if !m.lasts(lease) {
		return nil
	}
	m.leases.Delete(lease)
	var changes []Change
	for _, key := range slices.Sorted(maps.Keys(m.keys)) {
		if m.keys[key].lease == lease {
			changes = append(changes, Change{Key: key, Delete: true})
		}
	}
	m.apply(changes)
	return nil
}

func (m *memory) Close() error {
	m.turn <- struct{}{}
	defer m.unlock()
	m.closed.Store(true)
	return nil
}

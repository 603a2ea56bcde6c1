package directory

import (
	"context"
	"encoding/json"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/kv"
)

// Directory is a node's copy of the metadata, and its way to change them. It is
// safe for concurrent use.
type Directory struct {
	store    kv.Store
	follower follower
	observe  func(Change)
	// state is the newest one, and observed the newest from which observe has returned.
	state, observed atomic.Pointer[State]
	changed         event.Event
	applying        sync.Mutex
}

// New returns an empty directory. Each change is passed to observe before any call that waits
// for the change returns. While observe blocks, the directory falls behind, but a lease that is
// held is still renewed.
func New(observe func(Change)) *Directory {
	d := &Directory{observe: observe}
	d.follower.last = &State{Roster: newRoster()}
	d.state.Store(d.follower.last)
	d.observed.Store(d.follower.last)
	return d
}

// Follow is for the store to call.
func (d *Directory) Follow(update kv.Update) {
	change := d.follower.apply(update)
	d.applying.Lock()
	d.state.Store(change.After)
	d.observe(change)
	d.observed.Store(change.After)
	d.applying.Unlock()
	d.changed.Fire()
}

// Connect must come before Sync and Commit.
func (d *Directory) Connect(store kv.Store) { d.store = store }

// State returns the newest state that the node has seen.
func (d *Directory) State() *State { return d.state.Load() }

// Observed is State, but waits until observe has returned from it.
func (d *Directory) Observed() *State {
	d.applying.Lock()
	defer d.applying.Unlock()
	return d.State()
}

// Changed returns a channel that the next change closes.
func (d *Directory) Changed() <-chan struct{} { return d.changed.Next() }

// Sync returns a state that has all that was committed before the call.
func (d *Directory) Sync(ctx context.Context) (*State, error) {
	err := d.store.Sync(ctx)
	return d.State(), err
}

// GrantedTTL returns how long a lease lasts after each renewal. It fails with [kv.ErrLeaseGone].
func (d *Directory) GrantedTTL(ctx context.Context, lease kv.Lease) (time.Duration, error) {
	return d.store.GrantedTTL(ctx, lease)
}

// Commit tries until it knows the outcome, or the context ends. Afterwards State
// shows what came of it, which is what counts: see [kv.Store].
func (d *Directory) Commit(ctx context.Context, t *Transaction) (bool, error) {
	return d.store.Commit(ctx, t.conditions, t.changes)
}

// PutZone commits one zone's record.
func (d *Directory) PutZone(ctx context.Context, z *Zone) (bool, error) {
	return d.Commit(ctx, new(Transaction).PutZone(z))
}

// Transaction is changes that are made only if the records that they replace, and
// those that they rest on, are still as they were seen.
type Transaction struct {
	conditions []kv.Condition
	changes    []kv.Change
}

// Full reports whether the transaction may have no room for another zone.
func (t *Transaction) Full() bool { return len(t.conditions) > kv.MaxChanges-4 }

// Empty reports whether it changes nothing.
func (t *Transaction) Empty() bool { return len(t.changes) == 0 }

func (t *Transaction) require(key string, modified kv.Revision) *Transaction {
	if c := (kv.Condition{Key: key, Modified: modified}); !slices.Contains(t.conditions, c) {
		t.conditions = append(t.conditions, c)
	}
	return t
}

func put[Record any](t *Transaction, key string, modified kv.Revision, record Record, lease kv.Lease) *Transaction {
	value, _ := json.Marshal(record) // No record has a field that can fail.
	t.changes = append(t.changes, kv.Change{Key: key, Value: value, Lease: lease})
	return t.require(key, modified)
}

// PutZone adds a new zone, or one from [Zone.Next].
func (t *Transaction) PutZone(z *Zone) *Transaction { return put(t, zoneKey(z.ID), z.modified, z, 0) }

// PutMember adds a new node, or a changed copy of one.
func (t *Transaction) PutMember(m Member) *Transaction {
	return put(t, memberKey(m.ID), m.modified, m, 0)
}

// PutCluster adds a new cluster, or a changed copy of it.
func (t *Transaction) PutCluster(c Cluster) *Transaction { return put(t, clusterKey, c.modified, c, 0) }

// PutHistory replaces a roster's history.
func (t *Transaction) PutHistory(r *Roster, h History) *Transaction {
	return put(t, historyKey, r.historyModified, h, 0)
}

// Forget removes a node that is down.
func (t *Transaction) Forget(m *Member) *Transaction {
	t.changes = append(t.changes, kv.Change{Key: memberKey(m.ID), Delete: true})
	return t.require(memberKey(m.ID), m.modified).require(presenceKey(m.ID), 0)
}

// RestsOnZone makes the transaction fail if a zone's record has changed.
func (t *Transaction) RestsOnZone(z *Zone) *Transaction { return t.require(zoneKey(z.ID), z.modified) }

// RestsOnCluster makes it fail if a node has joined for the first time, or a rebuild
// has begun.
func (t *Transaction) RestsOnCluster(r *Roster) *Transaction {
	return t.require(clusterKey, r.Cluster.modified)
}

// RestsOnPresence makes it fail if a node has come up or gone down.
func (t *Transaction) RestsOnPresence(r *Roster, id core.NodeID) *Transaction {
	var modified kv.Revision
	if p := r.presences[id]; p != nil {
		modified = p.modified
	}
	return t.require(presenceKey(id), modified)
}

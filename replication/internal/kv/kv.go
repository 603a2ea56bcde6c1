// Package kv is the little that a cluster asks of etcd: transactions, leases, and
// a feed of changes. A node that stays alone can have the same in RAM.
package kv

import (
	"context"
	"errors"
	"time"
)

// MaxChanges is how many conditions, and how many changes, one transaction may
// have. It is below etcd's default limit.
const MaxChanges = 100

// ErrLeaseGone reports a lease that has run out or was revoked.
var ErrLeaseGone = errors.New("the lease has run out")

// ErrRefused reports an etcd that cannot be used until an operator changes something: its version,
// the password, or the user's rights.
var ErrRefused = errors.New("etcd cannot be used")

type (
	// Revision orders all changes. That of a key that does not exist is 0.
	Revision int64
	// Lease names a lease. The keys that were put with it end with it.
	Lease int64
)

// Entry is a key as it was after a change.
type Entry struct {
	Key      string
	Value    []byte
	Modified Revision
	Deleted  bool
}

// Update is one or more whole transactions, in order.
type Update struct {
	// Reset says that Entries are all keys, in any order, and replace all before.
	Reset   bool
	Entries []Entry
}

// Condition holds if a key was last changed at a revision.
type Condition struct {
	Key      string
	Modified Revision
}

// Change puts or deletes a key.
type Change struct {
	Key    string
	Value  []byte
	Lease  Lease
	Delete bool
}

// Store is safe for concurrent use. Its calls try again, with any server that
// they can reach, until their context ends. Their error then wraps the context's,
// and names the last obstacle. Until a first change has been committed, they fail with
// [ErrRefused] if that applies to all servers. Later they wait for the operator.
//
// A Store is opened with a function that follows it. That gets a Reset first, then
// every change, and a Reset again if changes were missed. It never goes back in
// time, with one exception: if another etcd takes the place of the one it followed,
// it gets a Reset with the state of that one, whose revisions may be lower. Its
// calls do not overlap, and it may keep what it is given. It must not call the Store.
type Store interface {
	// Sync returns once the follower has seen all that was committed before the
	// call. Concurrent calls share their requests.
	Sync(ctx context.Context) error

	// Commit makes the changes if all conditions hold, and returns once the follower
	// has seen the state that decided this, and the changes. One condition must be on
	// a key that is changed, so that trying again is safe. A false result may be
	// due to an earlier try whose answer was lost: what counts is the state. After an
	// error other than [ErrLeaseGone], the changes may yet be made.
	Commit(ctx context.Context, conditions []Condition, changes []Change) (bool, error)

	// Grant starts a lease of at least ttl, which is in whole seconds.
	Grant(ctx context.Context, ttl time.Duration) (Lease, error)

	// Renew returns a time such that the lease lasts, unless it is revoked, for its
	// ttl from then on, whichever server leads. It fails with [ErrLeaseGone]. It never waits
	// for the follower. While it cannot confirm a renewal, it does not keep the lease alive.
	Renew(ctx context.Context, lease Lease) (time.Time, error)

	// GrantedTTL returns the ttl that a lease was granted with. It fails with [ErrLeaseGone].
	GrantedTTL(ctx context.Context, lease Lease) (time.Duration, error)

	// Revoke ends a lease, unless it has ended.
	Revoke(ctx context.Context, lease Lease) error

	// Close returns once the follower is called no more. Calls under way fail.
	Close() error
}

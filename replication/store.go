package replication

import (
	"context"
	"errors"
	"fmt"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/bulk"
	"github.com/ramkeep/ramkeep/replication/internal/route"
)

// Store is the chunks of a node's cluster. Calls on chunks of other masters are forwarded.
// It is safe for concurrent use, and concurrent writes share their flushes. For many writes
// from one goroutine, use a [Pipeline].
//
// Operations on one chunk are linearizable. Of one call's changes on one master, others see
// all or none, but a crash before it returns may keep only some.
//
// A write that fails has changed nothing, unless the error wraps [core.ErrUncertain]. After
// [core.ErrUnavailable] it is worth another try. With [core.ErrNoSpace], deletes still
// work, and writes resume once the backups have room. Calls on a zone of which all replicas
// are damaged fail with a [*core.DamageError].
type Store struct{ router *route.Router }

// Create adds a chunk for each value, and returns their IDs. The ID of a deleted
// chunk may be given out again.
func (s *Store) Create(ctx context.Context, values ...[]byte) ([]core.ChunkID, error) {
	p := s.Pipeline()
	ids, err := p.Create(ctx, make([]core.ChunkID, 0, len(values)), values)
	if err := p.settle(ctx, err); err != nil {
		return nil, err
	}
	return ids, nil
}

// Get returns a copy of each chunk's value. It is nil only for a missing chunk.
func (s *Store) Get(ctx context.Context, ids ...core.ChunkID) ([][]byte, error) {
	p := s.Pipeline()
	values := make([][]byte, 0, len(ids))
	err := p.Visit(ctx, ids, func(value []byte, found bool) error {
		if found {
			value = bulk.Clone(value)
		}
		values = append(values, value)
		return nil
	})
	if err := p.settleRead(ctx, err); err != nil {
		return nil, err
	}
	return values, nil
}

// Put gives each chunk the value at the same index. If one does not exist, it
// fails with [core.ErrNotFound] and changes none.
func (s *Store) Put(ctx context.Context, ids []core.ChunkID, values [][]byte) error {
	p := s.Pipeline()
	return p.settle(ctx, p.Put(ctx, ids, values))
}

// Restore is Put, but creates the chunks that do not exist. It is for IDs that a cluster
// has given out before, this one or another.
func (s *Store) Restore(ctx context.Context, ids []core.ChunkID, values [][]byte) error {
	p := s.Pipeline()
	return p.settle(ctx, p.Restore(ctx, ids, values))
}

// Delete removes those of the chunks that exist, and returns their number.
func (s *Store) Delete(ctx context.Context, ids ...core.ChunkID) (int, error) {
	p := s.Pipeline()
	deleted, err := p.Delete(ctx, ids)
	if err := p.settle(ctx, err); err != nil {
		return 0, err
	}
	return deleted, nil
}

// Scan returns up to count IDs in use, the lowest from an ID on, and the ID at which to
// go on. A scan starts from 0, and has ended when next is 0. It returns, once, each
// chunk that exists all the while.
func (s *Store) Scan(ctx context.Context, from core.ChunkID, count int) (ids []core.ChunkID, next core.ChunkID, err error) {
	p := s.Pipeline()
	ids, next, err = p.Scan(ctx, nil, from, count)
	if err := p.settleRead(ctx, err); err != nil {
		return nil, 0, err
	}
	return ids, next, nil
}

// Sync returns once all writes so far are durable, whatever the [Durability]. It cannot
// tell of those that a master has taken with it when it died: see [Pipeline.RequireDurable].
func (s *Store) Sync(ctx context.Context) error { return s.router.Sync(ctx) }

// Pipeline returns a new pipeline.
func (s *Store) Pipeline() *Pipeline { return &Pipeline{route: s.router.Pipeline()} }

func (p *Pipeline) settle(ctx context.Context, result error) error {
	if result == nil {
		return p.TakeReceipt().Wait(ctx)
	}
	if errors.Is(result, core.ErrNotFound) { // That is a result too. Other errors need no wait.
		if err := p.settleRead(ctx, nil); err != nil {
			return err
		}
	}
	return result
}

// settleRead is settle for a call that has changed nothing.
func (p *Pipeline) settleRead(ctx context.Context, result error) error {
	if result != nil {
		return result
	}
	switch err := p.TakeReceipt().Wait(ctx); {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	default:
		return fmt.Errorf("%w: the result rests on a write that is not durable: %s", core.ErrUnavailable, err.Error())
	}
}

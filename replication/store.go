package replication

import (
	"context"
	"errors"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/stream"
)

// Store is a node's chunks. It is safe for concurrent use, and concurrent writes
// share their flushes. For many writes from one goroutine, use a [Pipeline].
//
// Other calls see all of one call's changes or none, but a crash before it returns
// may keep only some. If a write fails because the context ended or the backup
// failed, it may or may not have taken effect. One that fails with
// [core.ErrNoSpace] has not: deletes still work then, and writes resume once the
// backup has room.
//
// Calls that touch a zone that was found damaged at the start fail with a
// [*core.DamageError].
type Store struct {
	master     *master.Master
	backup     *stream.Stream
	durability Durability
}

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
	err := p.Get(ids, func(value []byte, found bool) error {
		if found {
			value = append([]byte{}, value...)
		}
		values = append(values, value)
		return nil
	})
	if err := p.settle(ctx, err); err != nil {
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

// Delete removes those of the chunks that exist, and returns their number.
func (s *Store) Delete(ctx context.Context, ids ...core.ChunkID) (int, error) {
	p := s.Pipeline()
	deleted, err := p.Delete(ctx, ids)
	if err := p.settle(ctx, err); err != nil {
		return 0, err
	}
	return deleted, nil
}

// Scan returns the lowest count IDs in use from an ID on, and the ID at which to
// go on. A scan starts from 0, and has ended when next is 0. It returns, once, each
// chunk that exists all the while.
func (s *Store) Scan(ctx context.Context, from core.ChunkID, count int) (ids []core.ChunkID, next core.ChunkID, err error) {
	p := s.Pipeline()
	ids, next, err = p.Scan(nil, from, count)
	if err := p.settle(ctx, err); err != nil {
		return nil, 0, err
	}
	return ids, next, nil
}

// Sync returns once all writes so far are durable, whatever the [Durability].
func (s *Store) Sync(ctx context.Context) error { return s.backup.Wait(ctx, s.backup.Last()) }

// Err returns nil while the store takes writes, and otherwise why it has stopped
// for good. Reads of chunks that may have been written since then fail too.
func (s *Store) Err() error { return s.backup.Err() }

// Len returns the number of chunks, counting writes that are not yet durable.
func (s *Store) Len() int { return s.master.Len() }

// Pipeline returns a new pipeline.
func (s *Store) Pipeline() *Pipeline { return &Pipeline{store: s} }

// Pipeline does what [Store] does without waiting for the disk, and without
// allocating. It is for one goroutine, and keeps none of its arguments.
//
// Its results, those of reads and errors too, may rest on writes that a crash can
// still undo. They hold once Wait succeeds on a [Receipt] taken after them.
type Pipeline struct {
	store *Store
	seen  stream.Position
}

// Create is [Store.Create], and appends the IDs to dst.
func (p *Pipeline) Create(ctx context.Context, dst []core.ChunkID, values [][]byte) ([]core.ChunkID, error) {
	dst, position, err := p.store.master.Create(ctx, dst, values)
	p.seen = max(p.seen, position)
	return dst, err
}

// Get calls visit for each chunk in turn, until that returns an error. Writers
// wait meanwhile, so visit must not block or use the store. It must neither change
// nor keep the value.
func (p *Pipeline) Get(ids []core.ChunkID, visit func(value []byte, found bool) error) error {
	position, err := p.store.master.Get(ids, visit)
	p.seen = max(p.seen, position)
	return err
}

// Put is [Store.Put].
func (p *Pipeline) Put(ctx context.Context, ids []core.ChunkID, values [][]byte) error {
	position, err := p.store.master.Put(ctx, ids, values)
	p.seen = max(p.seen, position)
	return err
}

// Delete is [Store.Delete].
func (p *Pipeline) Delete(ctx context.Context, ids []core.ChunkID) (int, error) {
	deleted, position, err := p.store.master.Delete(ctx, ids)
	p.seen = max(p.seen, position)
	return deleted, err
}

// Scan is [Store.Scan], and appends the IDs to dst.
func (p *Pipeline) Scan(dst []core.ChunkID, from core.ChunkID, count int) (ids []core.ChunkID, next core.ChunkID, err error) {
	ids, next, position, err := p.store.master.Scan(dst, from, count)
	p.seen = max(p.seen, position)
	return ids, next, err
}

// Receipt covers all that the pipeline has written or seen so far.
func (p *Pipeline) Receipt() Receipt {
	if p.store.durability == Async {
		return Receipt{}
	}
	return Receipt{backup: p.store.backup, position: p.seen}
}

// settle waits until the result of a call holds. That a chunk was not found is
// such a result; other errors need no wait.
func (p *Pipeline) settle(ctx context.Context, result error) error {
	if result == nil || errors.Is(result, core.ErrNotFound) {
		if err := p.Receipt().Wait(ctx); err != nil {
			return err
		}
	}
	return result
}

// Receipt stands for writes that may not be durable yet. The zero value stands
// for none.
type Receipt struct {
	backup   *stream.Stream
	position stream.Position
}

// Settled reports whether Wait would succeed at once.
func (r Receipt) Settled() bool { return r.position == 0 || r.backup.IsDurable(r.position) }

// Wait returns once the writes are durable, and at once with [Async] durability.
// Any goroutine may call it.
func (r Receipt) Wait(ctx context.Context) error {
	if r.Settled() {
		return nil
	}
	return r.backup.Wait(ctx, r.position)
}

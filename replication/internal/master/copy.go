package master

import (
	"context"
	"iter"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/core/memstore"
	"github.com/ramkeep/ramkeep/replication/internal/quorum"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
)

// Work on a whole zone is done in steps of stepBytes, so that writers never wait long.
// A chunk counts stepOverhead more than its length.
const (
	stepBytes    = 128 << 10
	stepOverhead = 16
)

// within yields the IDs in use of a range.
func (z *Zone) within(r core.Range) iter.Seq[core.ChunkID] {
	return func(yield func(core.ChunkID) bool) {
		id, ok := z.chunks.Next(r.First)
		for ok && id <= r.Last && yield(id) && id < r.Last {
			id, ok = z.chunks.Next(id + 1)
		}
	}
}

// step visits the first IDs of runs, and returns the rest. Unused IDs are visited only
// in runs that are to be swept. It changes runs.
func (z *Zone) step(runs []replica.Run, visit func(id core.ChunkID, value []byte, found bool) error) ([]replica.Run, error) {
	if z.released {
		return nil, ErrReleased
	}
	for bytes := 0; len(runs) > 0 && bytes < stepBytes; {
		run, id, ok := &runs[0], runs[0].First, true
		if !run.Sweep {
			id, ok = z.chunks.Next(id)
		}
		if ok = ok && id <= run.Last; ok {
			value, found := z.chunks.Get(id)
			bytes += stepOverhead + len(value)
			if err := visit(id, value, found); err != nil {
				return nil, err
			}
		}
		if run.First = id + 1; !ok || id == run.Last {
			runs = runs[1:]
		}
	}
	return runs, nil
}

// blockEndingStep returns the block of a value that is so long that it is the last of its step, or else nil.
func (z *Zone) blockEndingStep(id core.ChunkID, value []byte) *memstore.Block {
	if len(value) < stepBytes {
		return nil
	}
	return z.chunks.Block(id)
}

// Everything returns the runs that an empty replica lacks.
func (z *Zone) Everything() []replica.Run { return []replica.Run{{Range: z.Shape.IDs()}} }

// sofar is Everything without the IDs that are not in use yet, so that work on it ends.
func (z *Zone) sofar() []replica.Run {
	z.master.mu.RLock()
	defer z.master.mu.RUnlock()
	return []replica.Run{{Range: core.Range{First: z.ids.First, Last: max(z.top, z.ids.First)}}}
}

// Since returns the runs that a replica lacks which has all of this term's batches up
// to a number, and the number of the last batch that it could have.
func (z *Zone) Since(sequence uint64) (runs []replica.Run, shipped uint64) {
	z.master.mu.RLock()
	defer z.master.mu.RUnlock()
	return z.changes.since(sequence), z.shipped
}

// Empty reports whether the zone has no chunks.
func (z *Zone) Empty() bool {
	z.master.mu.RLock()
	defer z.master.mu.RUnlock()
	return z.chunks.Len() == 0
}

// Digest sums the zone up. Chunks that change meanwhile count as they were at some time.
func (z *Zone) Digest(ctx context.Context) (digest *replica.Digest, err error) {
	digest = new(replica.Digest)
	for runs := z.Everything(); len(runs) > 0 && err == nil; {
		if err = ctx.Err(); err != nil {
			break
		}
		var last chunklog.Chunk
		var block *memstore.Block
		z.master.mu.RLock()
		runs, err = z.step(runs, func(id core.ChunkID, value []byte, _ bool) error {
			last, block = chunklog.Chunk{ID: id, Value: value}, z.blockEndingStep(id, value)
			if block != nil {
				block.Retain()
			} else {
				digest.Add(last)
			}
			return nil
		})
		z.master.mu.RUnlock()
		if block != nil {
			digest.Add(last)
			block.Release()
		}
	}
	return digest, err
}

// Fill sends a member the chunks of runs as they are now. They travel in order with
// the zone's batches, so writes go on. After each step it calls pace.
func (z *Zone) Fill(member *quorum.Member, runs []replica.Run, pace func(bytes int) error) (err error) {
	var batch chunklog.Batch
	for len(runs) > 0 && err == nil {
		var tail *memstore.Block
		var tailID core.ChunkID
		batch.Reset()
		z.master.mu.RLock()
		runs, err = z.step(runs, func(id core.ChunkID, value []byte, found bool) error {
			tail, tailID = z.blockEndingStep(id, value), id
			if !found {
				batch.Delete(id)
			} else if tail == nil {
				batch.Put(id, value)
			}
			return nil
		})
		head, bytes := batch.Bytes(), batch.Size()
		if tail != nil {
			head = chunklog.AppendPutHeader(head, tailID, len(tail.Bytes()))
			bytes = len(head) + len(tail.Bytes())
		}
		if bytes > 0 {
			member.Fill(head, tail)
		}
		z.master.mu.RUnlock()

		if err == nil {
			err = pace(bytes)
		}
	}
	return err
}

// Seal is [quorum.Member.Seal].
func (z *Zone) Seal(member *quorum.Member) (sequence uint64) {
	z.master.mu.Lock()
	defer z.master.mu.Unlock()
	z.ship()
	return member.Seal()
}

// Configure is [quorum.Group.Configure], and returns the number that it took.
func (z *Zone) Configure(order, inSync []core.NodeID, standing replica.Standing) (sequence uint64) {
	z.master.mu.Lock()
	defer z.master.mu.Unlock()
	z.ship()
	z.shipped++
	z.Group.Configure(order, inSync, standing)
	return z.shipped
}

package master

import (
	"context"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/bulk"
	"github.com/ramkeep/ramkeep/core/memstore"
	"github.com/ramkeep/ramkeep/replication/internal/names"
	"github.com/ramkeep/ramkeep/replication/internal/plan"
)

// keptScratch is the largest buffer for a chunk that is used again.
const keptScratch = 1 << 20

// Change applies operations at one instant, and fills in an outcome for each. If it fails,
// it has applied none.
func (m *Master) Change(ctx context.Context, c *Caller, ops []names.Op, outcomes []names.Outcome) error {
	var bytes int64
	grows := false
	c.located = c.located[:0]
	for i := range ops {
		op := &ops[i]
		if c.locate(op.Name); !op.Grows() {
			continue
		}
		if err := names.Check(op.Name, op.Value); err != nil {
			return err
		}
		grows, bytes = true, bytes+int64(len(op.Name)+len(op.Value))+plan.ChunkOverhead
		if op.Kind == names.Overwrite && len(op.Value) > 0 && op.Number <= names.MaxValue-int64(len(op.Value)) {
			bytes += max(op.Number, 0)
		}
	}
	w := namedWrite{ops: ops, outcomes: outcomes, stage: m.newStage(bytes)}
	defer w.close()
	err := w.stage.begin(ctx, c, func() error {
		if err := m.findPartitions(c); err != nil {
			return err
		}
		w.clock = clock{}
		for i, l := range c.located {
			m.touch(l.zone)
			if ops[i].MayReach(w.stage.threshold) {
				w.plan(i, l)
			}
		}
		return m.spend(bytes, grows)
	})
	if err != nil {
		return err
	}
	defer m.endWrite(c)
	for i, l := range c.located {
		c.warm(i)
		w.apply(i, l)
	}
	if cap(m.scratch) > keptScratch {
		m.scratch = nil
	}
	for _, z := range m.touched {
		z.splitIfSwollen()
	}
	return nil
}

// namedWrite is one call of [Master.Change].
type namedWrite struct {
	ops      []names.Op
	outcomes []names.Outcome
	// clock gives the last plan and apply the same time, so that they agree on what has expired.
	clock clock
	stage stage
	// previous has the large values that outcomes point into. They are copied after the lock is released.
	previous []retainedValue
}

// retainedValue is the block of the previous value of the operation at an index.
type retainedValue struct {
	index int
	block *memstore.Block
}

// live returns a stored entry, or nil if there is none or it has expired.
func (w *namedWrite) live(stored *names.Entry, found bool) *names.Entry {
	if !found || w.clock.passed(stored.Deadline) {
		return nil
	}
	return stored
}

// plan works an operation out without applying it, and asks the stage for a block if it writes a large chunk.
func (w *namedWrite) plan(i int, l located) {
	id, stored, found := l.zone.find(l.hash, w.ops[i].Name)
	var draft names.Draft
	var out names.Outcome
	action := w.ops[i].Apply(w.live(&stored, found), w.clock.now, &draft, &out)
	if action != names.Write || draft.Size() < w.stage.threshold {
		return
	}
	// The old value is logged again. A full backup keeps room for a small one, but must be asked about a large one.
	l.zone.master.logs += int64(len(draft.Kept))
	w.stage.needDraft(i, &draft, l.zone.chunks.Block(id))
}

func (w *namedWrite) apply(i int, l located) {
	z, out := l.zone, &w.outcomes[i]
	id, stored, found := z.find(l.hash, w.ops[i].Name)
	var draft names.Draft
	action := w.ops[i].Apply(w.live(&stored, found), w.clock.now, &draft, out)
	if out.Previous != nil {
		w.keepPrevious(i, z.chunks.Block(id))
	}
	switch {
	case action == names.Remove && found:
		z.delete(id)
	case action == names.Write && found:
		chunk, block := w.chunkOf(i, &draft)
		out.Err = z.replaceNamed(id, stored.Deadline, chunk, block)
	case action == names.Write:
		chunk, block := w.chunkOf(i, &draft)
		out.Err = z.addNamed(z.freeID(), l.hash, chunk, block)
	}
	out.Done = out.Done && out.Err == nil
}

// chunkOf returns the chunk of a draft, with its block if it was staged. Otherwise it is valid until the next call.
func (w *namedWrite) chunkOf(i int, draft *names.Draft) ([]byte, *memstore.Block) {
	if block := w.stage.blockOfDraft(i, draft); block != nil {
		return block.Bytes(), block
	}
	m := w.stage.master
	m.scratch = draft.Append(m.scratch[:0])
	return m.scratch, nil
}

// keepPrevious saves an outcome's previous value, which lies in a store, from the changes that follow.
func (w *namedWrite) keepPrevious(i int, block *memstore.Block) {
	if block == nil {
		w.outcomes[i].Previous = bulk.Clone(w.outcomes[i].Previous)
		return
	}
	block.Retain()
	w.previous = append(w.previous, retainedValue{index: i, block: block})
}

// close does what is left once the lock is released.
func (w *namedWrite) close() {
	w.stage.close()
	for _, value := range w.previous {
		out := &w.outcomes[value.index]
		out.Previous = bulk.Clone(out.Previous)
		value.block.Release()
	}
}

func (z *Zone) freeID() core.ChunkID {
	if z.unused <= z.top {
		z.unused, _ = z.chunks.NextFree(z.unused)
	}
	return z.unused
}

func (z *Zone) addNamed(id core.ChunkID, hash uint32, chunk []byte, block *memstore.Block) error {
	if !z.ids.Contains(id) {
		return errPartitionFull
	}
	if err := z.index.Add(hash, id); err != nil {
		return err
	}
	err := z.replaceNamed(id, 0, chunk, block)
	if err != nil {
		z.index.Remove(hash, id)
	} else if id == z.unused {
		z.unused++
	}
	return err
}

// replaceNamed writes a chunk that is in the index.
func (z *Zone) replaceNamed(id core.ChunkID, oldDeadline int64, chunk []byte, block *memstore.Block) error {
	if err := z.store(id, chunk, block); err != nil {
		return err
	}
	e, _ := names.Parse(chunk)
	if z.noteDeadline(id, oldDeadline, e.Deadline); e.Deadline != 0 && e.Deadline < z.master.nextExpiry {
		z.master.nextExpiry = e.Deadline
		z.master.expiring.Ring()
	}
	return nil
}

// unlist takes a chunk that is about to be deleted out of the index.
func (z *Zone) unlist(id core.ChunkID) {
	if chunk, found := z.chunks.Get(id); found {
		e, _ := names.Parse(chunk)
		hash := names.Hash(e.Name)
		z.index.Remove(hash, id)
		z.noteDeadline(id, e.Deadline, 0)
		z.removed[hash%removedSlots] = z.shipped + 1
	}
}

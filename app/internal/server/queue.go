package server

import "slices"

// retainedBatches bounds the empty batches that a queue keeps for their buffers.
const retainedBatches = 2

// queue is batches that wait for the disks together. Large ones stay apart, so that their replies are
// not copied again, and their memory comes back as each is sent.
type queue struct {
	batches []batch
	conditions
}

// add empties b into the queue, and returns by how much that has raised the memory that the budget counts.
func (q *queue) add(b *batch) (growth int) {
	n := len(q.batches)
	if n == 0 {
		q.conditions = b.conditions
	} else {
		q.conditions.add(&b.conditions)
	}
	if n > 0 && q.batches[n-1].reply.Len()+b.reply.Len() <= batchSize {
		last := &q.batches[n-1]
		before := counted(last.reply.Cap())
		last.extend(b)
		b.reset()
		return counted(last.reply.Cap()) - before
	}
	q.batches = slices.Grow(q.batches, 1)[:n+1]
	q.batches[n], *b = *b, q.batches[n]
	return counted(q.batches[n].reply.Cap())
}

// wrote reports whether a command that is answered in the queue may have changed something.
func (q *queue) wrote() bool {
	return slices.ContainsFunc(q.batches, func(b batch) bool { return b.lastWrite > 0 })
}

// reset empties a queue whose batches have been reset.
func (q *queue) reset() { *q = queue{batches: recycle(q.batches, retainedBatches)} }

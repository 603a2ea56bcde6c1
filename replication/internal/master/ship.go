package master

import (
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/core/memstore"
)

const (
	// FullBatch is the size at which a zone's batch is shipped. So is any batch that
	// someone waits for, or that is shipDelay old.
	FullBatch = 128 << 10
	shipDelay = time.Millisecond
	// maxSpare and largestSpare bound the batches that are kept for their memory.
	maxSpare     = 64
	largestSpare = 512 << 10
)

// store creates or replaces a chunk, in RAM and in the zone's batch. It leaves a partition's index to the caller.
// If block is not nil, it has the value, and is shared rather than copied.
func (z *Zone) store(id core.ChunkID, value []byte, block *memstore.Block) (err error) {
	z.retire(id)
	if block != nil {
		err = z.chunks.PutBlock(id, block)
	} else {
		err = z.chunks.Put(id, value)
	}
	if err != nil {
		return err
	}
	z.top = max(z.top, id)
	batch := z.batchFor(id)
	if block != nil {
		z.shipEndingWith(chunklog.AppendPutHeader(batch.Bytes(), id, len(value)), block)
		return nil
	}
	batch.Put(id, value)
	z.shipIfFull()
	return nil
}

// retire keeps a large value that is about to go from being freed under the lock.
func (z *Zone) retire(id core.ChunkID) {
	if block := z.chunks.Block(id); block != nil {
		block.Retain()
		z.master.retired = append(z.master.retired, block)
	}
}

// delete removes a chunk from RAM and index, adds that to the batch, and reports whether there was one.
func (z *Zone) delete(id core.ChunkID) bool {
	if z.named {
		z.unlist(id)
	}
	z.retire(id)
	if !z.chunks.Delete(id) {
		return false
	}
	z.unused = min(z.unused, id)
	z.master.offer(z)
	z.batchFor(id).Delete(id)
	z.shipIfFull()
	return true
}

// batchFor returns the batch to which a change of a chunk must be added.
func (z *Zone) batchFor(id core.ChunkID) *chunklog.Batch {
	if z.batch == nil {
		z.master.beginBatch(z)
	}
	z.changes.note(id, z.latest)
	return z.batch
}

func (m *Master) beginBatch(z *Zone) {
	if n := len(m.spare); n > 0 {
		z.batch, m.spare = m.spare[n-1], m.spare[:n-1]
	} else {
		z.batch = new(chunklog.Batch)
	}
	z.latest = z.shipped + 1
	m.unshipped = append(m.unshipped, z)
	if !m.shipping {
		m.shipping = true
		m.shipper.Reset(shipDelay)
	}
}

func (z *Zone) shipIfFull() {
	if z.batch.Size() >= FullBatch {
		z.ship()
	}
}

func (z *Zone) ship() {
	if z.batch != nil {
		z.shipEndingWith(z.batch.Bytes(), nil)
	}
}

// shipEndingWith ships the zone's batch, whose encoding is head and then the bytes of tail, if that is not nil.
func (z *Zone) shipEndingWith(head []byte, tail *memstore.Block) {
	z.shipped++
	z.Group.Ship(head, tail)
	if m := z.master; z.batch.Size() < largestSpare && len(m.spare) < maxSpare {
		z.batch.Reset()
		m.spare = append(m.spare, z.batch)
	}
	z.batch = nil
}

func (m *Master) shipAll() {
	for _, z := range m.unshipped {
		z.ship()
	}
	clear(m.unshipped)
	m.unshipped = m.unshipped[:0]
}

func (m *Master) shipLate() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.shipping = false
	m.shipAll()
}

package master

import (
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication/internal/stream"
)

const (
	// FullBatch is the size at which a zone's batch is shipped. So is any batch that
	// someone waits for, or that is shipDelay old.
	FullBatch = 128 << 10
	shipDelay = time.Millisecond
	// maxSpare bounds the batches that are kept for their memory.
	maxSpare = 64
)

// store creates or replaces a chunk, in RAM and in the zone's batch. It leaves a partition's index
// to the caller.
func (z *Zone) store(id core.ChunkID, value []byte) error {
	if err := z.chunks.Put(id, value); err != nil {
		return err
	}
	z.top = max(z.top, id)
	z.batchFor(id).Put(id, value)
	z.shipIfFull()
	return nil
}

// delete removes a chunk from RAM and index, adds that to the batch, and reports whether there was one.
func (z *Zone) delete(id core.ChunkID) bool {
	if z.named {
		z.unlist(id)
	}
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
	if z.batch == nil {
		return
	}
	z.shipped++
	z.Group.Ship(z.batch.Bytes())
	if m := z.master; z.batch.Size() < stream.GivenSize/2 && len(m.spare) < maxSpare {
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

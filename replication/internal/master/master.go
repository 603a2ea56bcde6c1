// Package master keeps chunks in RAM, assigns them to zones, and sends every
// change to the backup.
//
// No method waits for the disk. Each returns a position instead: the result may
// be shown to a client once that position is durable.
package master

import (
	"context"
	"fmt"
	"sync"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication/internal/stream"
)

const (
	// fullBatch is the size at which a log message is sent.
	fullBatch = 128 << 10
	// recentSlots is how finely reads tell apart the chunks being written.
	recentSlots = 1 << 13
)

// Master is safe for concurrent use.
type Master struct {
	backup *stream.Stream

	// mu makes the order of changes in RAM their order in the log. Nothing
	// blocks while it is held.
	mu     sync.RWMutex
	zones  zones
	closed bool
	// batch has the changes to batchZone that are not yet with the stream. It is
	// empty whenever mu is free.
	batch     chunklog.Batch
	batchZone core.ZoneID
	sent      stream.Position
	// recent has, for each remainder of an ID, the position of the last change
	// to such a chunk. It spares a position for each chunk, at the price that a
	// read sometimes waits for another chunk's write.
	recent [recentSlots]stream.Position
}

// Create adds chunks, and appends their IDs to ids. On an error it adds none.
func (m *Master) Create(ctx context.Context, ids []core.ChunkID, values [][]byte) ([]core.ChunkID, stream.Position, error) {
	if err := m.beginWrite(ctx, values); err != nil {
		return ids, 0, err
	}
	before := len(ids)
	for _, value := range values {
		id, err := m.create(value)
		if err != nil {
			m.delete(ids[before:])
			return ids[:before], m.endWrite(), err
		}
		ids = append(ids, id)
	}
	return ids, m.endWrite(), nil
}

func (m *Master) create(value []byte) (core.ChunkID, error) {
	z, id := m.zones.assign(len(value))
	if z == nil {
		added, err := m.zones.grow()
		if err != nil {
			return 0, err
		}
		m.send()
		m.sent = m.backup.CreateZone(added.id, added.label())
		z, id = m.zones.assign(len(value))
	}
	if err := z.chunks.Put(id, value); err != nil {
		m.zones.freed(z, id)
		return 0, err
	}
	m.batchFor(z, id).Put(id, value)
	return id, nil
}

// Put replaces the values of chunks. If one does not exist, it changes none.
func (m *Master) Put(ctx context.Context, ids []core.ChunkID, values [][]byte) (stream.Position, error) {
	if len(ids) != len(values) {
		return 0, fmt.Errorf("got %d IDs and %d values: give one value for each ID", len(ids), len(values))
	}
	if err := m.beginWrite(ctx, values); err != nil {
		return 0, err
	}
	err := m.put(ids, values)
	return m.endWrite(), err
}

func (m *Master) put(ids []core.ChunkID, values [][]byte) error {
	if err := m.zones.check(ids); err != nil {
		return err
	}
	for _, id := range ids {
		if _, ok := m.zones.get(id); !ok {
			return fmt.Errorf("chunk %v: %w", id, core.ErrNotFound)
		}
	}
	for i, id := range ids {
		z := m.zones.of(id)
		if err := z.chunks.Put(id, values[i]); err != nil {
			return fmt.Errorf("chunk %v and those after it were not written: %w", id, err)
		}
		m.zones.offer(z)
		m.batchFor(z, id).Put(id, values[i])
	}
	return nil
}

// Delete removes those of the chunks that exist, and counts them.
func (m *Master) Delete(ctx context.Context, ids []core.ChunkID) (int, stream.Position, error) {
	if err := m.beginWrite(ctx, nil); err != nil {
		return 0, 0, err
	}
	if err := m.zones.check(ids); err != nil {
		return 0, m.endWrite(), err
	}
	deleted := m.delete(ids)
	return deleted, m.endWrite(), nil
}

func (m *Master) delete(ids []core.ChunkID) (deleted int) {
	for _, id := range ids {
		if z := m.zones.of(id); z != nil && z.chunks.Delete(id) {
			m.zones.freed(z, id)
			m.batchFor(z, id).Delete(id)
			deleted++
		}
	}
	return deleted
}

// beginWrite takes the lock, unless it fails.
func (m *Master) beginWrite(ctx context.Context, values [][]byte) error {
	var bytes int64
	for i, value := range values {
		bytes += int64(len(value)) + chunkOverhead
		if len(value) > core.MaxChunkSize {
			return fmt.Errorf("value %d is %w: it has %d bytes, and the limit is %d", i+1, core.ErrTooLarge, len(value), core.MaxChunkSize)
		}
	}
	if err := m.backup.Ready(ctx); err != nil {
		return err
	}
	if bytes > 0 {
		if err := m.backup.CheckSpace(ctx, bytes); err != nil {
			return err
		}
	}
	m.mu.Lock()
	if m.closed {
		m.mu.Unlock()
		return core.ErrClosed
	}
	return nil
}

// endWrite releases the lock, and returns a position that covers all that the
// write has changed or seen.
func (m *Master) endWrite() stream.Position {
	defer m.mu.Unlock()
	m.send()
	return m.sent
}

// batchFor returns the batch to which a change of a chunk must be added.
func (m *Master) batchFor(z *zone, id core.ChunkID) *chunklog.Batch {
	if z.id != m.batchZone || m.batch.Size() >= fullBatch {
		m.send()
		m.batchZone = z.id
	}
	m.recent[id%recentSlots] = m.sent + 1 // Nobody else adds to the stream.
	return &m.batch
}

func (m *Master) send() {
	if m.batch.Len() == 0 {
		return
	}
	if m.batch.Size() > 8*fullBatch {
		m.sent, m.batch = m.backup.Give(m.batchZone, m.batch.Bytes()), chunklog.Batch{}
		return
	}
	m.sent = m.backup.Log(m.batchZone, m.batch.Bytes())
	m.batch.Reset()
}

// Close frees the chunks. Later calls fail, so the stream gets no more messages.
func (m *Master) Close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed = true
	m.zones.close()
}

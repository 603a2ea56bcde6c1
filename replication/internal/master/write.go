package master

import (
	"context"
	"fmt"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/plan"
)

// Weigh returns how many bytes values take in a zone, or says which is too large.
func Weigh(values [][]byte) (bytes int64, err error) {
	for i, value := range values {
		if bytes += int64(len(value)) + plan.ChunkOverhead; len(value) > core.MaxChunkSize {
			return 0, fmt.Errorf("value %d is %w: it has %d bytes, and the limit is %d", i+1, core.ErrTooLarge, len(value), core.MaxChunkSize)
		}
	}
	return bytes, nil
}

// Create adds chunks, and appends their IDs to ids. On an error it adds none.
func (m *Master) Create(ctx context.Context, c *Caller, ids []core.ChunkID, values [][]byte) ([]core.ChunkID, error) {
	bytes, err := Weigh(values)
	if err != nil {
		return ids, err
	}
	before := len(ids)
	var d draft
	s := m.newStage(bytes)
	defer s.close()
	err = s.begin(ctx, c, func() error {
		if err := m.spend(bytes, true); err != nil {
			return err
		}
		s.needValues(values)
		d, ids = m.beginDraft(), ids[:before]
		for _, value := range values {
			id, err := m.pick(&d, len(value))
			if err != nil {
				return err
			}
			ids = append(ids, id)
		}
		return nil
	})
	if err != nil {
		return ids[:before], err
	}
	defer m.endWrite(c)
	created := ids[before:]
	for i, id := range created {
		if err := m.zoneOf(id).store(id, values[i], s.blockOfValue(i)); err != nil {
			m.delete(created[:i])
			return ids[:before], err
		}
	}
	m.adopt(d)
	return ids, nil
}

// Put replaces the values of chunks. If one does not exist, it changes none.
func (m *Master) Put(ctx context.Context, c *Caller, ids []core.ChunkID, values [][]byte) error {
	return m.put(ctx, c, ids, values, true)
}

// Restore creates or replaces chunks.
func (m *Master) Restore(ctx context.Context, c *Caller, ids []core.ChunkID, values [][]byte) error {
	return m.put(ctx, c, ids, values, false)
}

func (m *Master) put(ctx context.Context, c *Caller, ids []core.ChunkID, values [][]byte, mustExist bool) error {
	bytes, err := Weigh(values)
	if err != nil {
		return err
	}
	s := m.newStage(bytes)
	defer s.close()
	err = s.begin(ctx, c, func() error {
		if err := m.touchAll(ids); err != nil {
			return err
		}
		s.needValues(values)
		return m.spend(bytes, true)
	})
	if err != nil {
		return err
	}
	defer m.endWrite(c)
	for i := 0; mustExist && i < len(ids); i++ {
		if _, ok := m.zoneOf(ids[i]).chunks.Get(ids[i]); !ok {
			return NotFound(ids[i])
		}
	}
	for i, id := range ids {
		z := m.zoneOf(id)
		if err := z.store(id, values[i], s.blockOfValue(i)); err != nil && i > 0 {
			return fmt.Errorf("%w: chunk %v and those after it were not written: %s", core.ErrUncertain, id, err.Error())
		} else if err != nil {
			return err
		}
		m.offer(z)
	}
	return nil
}

// NotFound returns the error for a chunk that does not exist.
func NotFound(id core.ChunkID) error { return fmt.Errorf("chunk %v: %w", id, core.ErrNotFound) }

// Delete removes those of the chunks that exist, and counts them.
func (m *Master) Delete(ctx context.Context, c *Caller, ids []core.ChunkID) (int, error) {
	if err := m.beginWrite(ctx, c, 0, func() error { return m.touchAll(ids) }); err != nil {
		return 0, err
	}
	defer m.endWrite(c)
	return m.delete(ids), nil
}

func (m *Master) delete(ids []core.ChunkID) (deleted int) {
	for _, id := range ids {
		if m.zoneOf(id).delete(id) {
			deleted++
		}
	}
	return deleted
}

package main

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/ramkeep/ramkeep/core"
)

// model knows what a node may hold after a crash, from what its clients sent
// and what it acknowledged. Each chunk is changed by one client only, so its
// history is in order. Its ID may pass to another client at any time after its
// delete was sent.
type model struct {
	mu     sync.Mutex
	chunks map[core.ChunkID]*chunk
	// creating counts the values of unacknowledged creates, whose IDs we lack.
	creating map[string]int
}

// chunk is one life of an ID.
type chunk struct {
	id core.ChunkID
	// values holds the acknowledged value, then those of the puts in flight.
	values   []string
	deleting bool
}

func newModel(state map[core.ChunkID]string) *model {
	m := &model{chunks: make(map[core.ChunkID]*chunk), creating: make(map[string]int)}
	for id, value := range state {
		m.chunks[id] = &chunk{id: id, values: []string{value}}
	}
	return m
}

func (m *model) sendCreate(value string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.creating[value]++
}

func (m *model) ackCreate(id core.ChunkID, value string) (*chunk, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if old := m.chunks[id]; old != nil && !old.deleting {
		return nil, fmt.Errorf("a create returned %s, the ID of a live chunk", id)
	}
	if m.creating[value]--; m.creating[value] == 0 {
		delete(m.creating, value)
	}
	m.chunks[id] = &chunk{id: id, values: []string{value}}
	return m.chunks[id], nil
}

func (m *model) sendPut(c *chunk, value string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	c.values = append(c.values, value)
}

func (m *model) ackPut(c *chunk) {
	m.mu.Lock()
	defer m.mu.Unlock()
	c.values = c.values[1:]
}

func (m *model) sendDelete(c *chunk) {
	m.mu.Lock()
	defer m.mu.Unlock()
	c.deleting = true
}

func (m *model) ackDelete(c *chunk) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.chunks[c.id] == c {
		delete(m.chunks, c.id)
	}
}

// explain fails unless a crash can have left state. It uses the model up.
func (m *model) explain(state map[core.ChunkID]string) error {
	var errs []error
	for id, c := range m.chunks {
		if _, found := state[id]; !found && !c.deleting {
			errs = append(errs, fmt.Errorf("chunk %s is lost: want one of %.40q", id, c.values))
		}
	}
	for id, value := range state {
		switch c := m.chunks[id]; {
		case c != nil && slices.Contains(c.values, value):
		case (c == nil || c.deleting) && m.creating[value] > 0:
			m.creating[value]--
		case c == nil:
			errs = append(errs, fmt.Errorf("chunk %s was deleted or never created, but holds %.40q", id, value))
		default:
			errs = append(errs, fmt.Errorf("chunk %s holds %.40q (%d bytes): want one of %.40q", id, value, len(value), c.values))
		}
	}
	return errors.Join(errs[:min(len(errs), 10)]...)
}

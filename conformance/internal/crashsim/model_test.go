package crashsim

import (
	"fmt"
	"hash/crc32"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/core"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

// noise is what values are cut from.
var noise = func() []byte {
	b := make([]byte, mib)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}()

// digest stands for a value. That of no value is 0.
type digest uint64

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func digestOf(value []byte) digest {
	return digest(len(value)+1)<<32 | digest(crc32.Checksum(value, castagnoli))
}

// content is the chunks of a zone.
type content map[core.ChunkID]digest

// change is a put, or without a digest a delete.
type change struct {
	id     core.ChunkID
	value  []byte
	digest digest
}

// history is what was asked of one zone.
type history struct {
	changes []change
	// durable is how many of the changes must survive.
	durable int
	// unsure is set while the zone is being created or dropped.
	unsure bool
}

// allows checks that found is what some prefix of the changes gives, and that the
// prefix has all durable ones.
func (h history) allows(found content) error {
	state, differing := make(content, len(found)), len(found)
	for n := 0; n < h.durable || differing != 0; n++ {
		if n == len(h.changes) {
			return fmt.Errorf("its %d chunks are not what any %d or more of its %d changes give", len(found), h.durable, n)
		}
		c := h.changes[n]
		if state[c.id] != found[c.id] {
			differing--
		}
		if state[c.id] = c.digest; c.digest != found[c.id] {
			differing++
		}
	}
	return nil
}

// had reports whether a chunk ever had a value.
func (h history) had(id core.ChunkID, value digest) bool {
	return slices.ContainsFunc(h.changes, func(c change) bool { return c.id == id && c.digest == value })
}

// histories says what a device may hold after a crash.
type histories map[core.ZoneID]history

// settle checks what was found after a crash. It returns the model from then on, in
// which all that was seen must stay.
func (m histories) settle(found map[core.ZoneID]content) (histories, error) {
	settled := histories{}
	for zone, chunks := range found {
		h, known := m[zone]
		if !known {
			return nil, fmt.Errorf("zone %v should not exist", zone)
		}
		if err := h.allows(chunks); err != nil {
			return nil, fmt.Errorf("zone %v: %w", zone, err)
		}
		changes := make([]change, 0, len(chunks))
		for id, value := range chunks {
			changes = append(changes, change{id: id, digest: value})
		}
		settled[zone] = history{changes: changes, durable: len(changes)}
	}
	for zone, h := range m {
		if _, exists := found[zone]; !exists && !h.unsure {
			return nil, fmt.Errorf("zone %v is gone", zone)
		}
	}
	return settled, nil
}

// model is the histories of a running system.
type model struct {
	mu    sync.Mutex
	zones histories
	// changed is when the last change was recorded. All are durable grace later,
	// whether or not anyone waits, unless that is 0.
	changed time.Time
	grace   time.Duration
}

func (m *model) snapshot() histories {
	m.mu.Lock()
	overdue := m.grace > 0 && time.Since(m.changed) > m.grace
	m.mu.Unlock()
	if overdue {
		m.allDurable()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return maps.Clone(m.zones)
}

func (m *model) set(zones histories) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.zones = maps.Clone(zones)
}

func (m *model) edit(zone core.ZoneID, edit func(*history)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	h := m.zones[zone]
	edit(&h)
	m.zones[zone], m.changed = h, time.Now()
}

func (m *model) record(zone core.ZoneID, changes ...change) {
	m.edit(zone, func(h *history) { h.changes = append(h.changes, changes...) })
}

func (m *model) forget(zone core.ZoneID) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.zones, zone)
}

func (m *model) allDurable() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for zone, h := range m.zones {
		h.durable = len(h.changes)
		m.zones[zone] = h
	}
}

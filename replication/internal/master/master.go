// Package master keeps the chunks of a node's zones in RAM, and hands every change
// to the zone's backups.
//
// No method waits for the disk. Each adds claims to its [Caller] instead: the
// result may be shown to a client once those are committed.
package master

import (
	"context"
	"fmt"
	"slices"
	"sort"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/core/memstore"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// ErrNoLease reports a master that cannot be sure that its zones are still its own.
var ErrNoLease = fmt.Errorf("%w: the node has no lease, since it cannot reach a majority of the superpeers (or etcd)", wire.ErrNotServed)

// Config is what a Master works with.
type Config struct {
	// ZoneSize is how many bytes a zone takes new chunks up to.
	ZoneSize int64
	// MinReplicas is how many backups must be in sync for a write.
	MinReplicas int
	// MemoryLimit is the RAM beyond which writes are refused, or 0.
	MemoryLimit int64
	// Leased reports whether the master may answer.
	Leased func() bool
	// LogsGone, if it is set, reports whether the only logs of a zone were removed. It must not block.
	LogsGone func(core.ZoneID) bool
}

// Master is safe for concurrent use.
type Master struct {
	config Config
	// changed fires when a zone comes, goes, or begins to serve.
	changed event.Event
	// Overfull rings when [Master.Swollen] may have something.
	Overfull event.Bell
	// expiring rings when nextExpiry has come closer.
	expiring event.Bell
	// turn is held by the one write that is copying large values: see stage.go.
	turn event.Slots

	// mu makes the order of changes in RAM their order in the logs. Nothing blocks
	// while it is held.
	mu     sync.RWMutex
	closed bool
	zones  map[core.ZoneID]*Zone
	table  []piece // In order of ID.
	// slots has the partition of each. It is nil until the master has had one.
	slots *[core.Slots]*Zone
	// nextExpiry is a time before which no name expires.
	nextExpiry int64
	scratch    []byte
	allocator
	past
	gauge

	// round counts the writes. touched has the zones of the one under way.
	round   uint64
	touched []*Zone
	// logs is about how many bytes of puts that write will log.
	logs int64
	// retired has the blocks that the write has replaced or deleted. They are freed after mu is released.
	retired []*memstore.Block
	// stagedWrites counts the writes that have had the turn.
	stagedWrites uint64

	// unshipped has the zones that may have a batch.
	unshipped []*Zone
	spare     []*chunklog.Batch
	shipper   *time.Timer
	shipping  bool // The shipper will run.
}

// piece is a range of IDs that one zone has.
type piece struct {
	core.Range
	zone *Zone
}

// New returns a master without zones.
func New(config Config) *Master {
	m := &Master{
		config: config, zones: map[core.ZoneID]*Zone{},
		Overfull: event.NewBell(), expiring: event.NewBell(), turn: make(event.Slots, 1),
	}
	m.shipper = time.AfterFunc(time.Hour, m.shipLate)
	m.shipper.Stop()
	return m
}

// Changed returns a channel that is closed when a call that has failed with
// [wire.ErrNotServed] may succeed.
func (m *Master) Changed() <-chan struct{} { return m.changed.Next() }

// index returns the place in the table of the first piece that has an ID or higher ones.
func (m *Master) index(id core.ChunkID) int {
	return sort.Search(len(m.table), func(i int) bool { return m.table[i].Last >= id })
}

// zoneOf returns the zone of an ID, or nil.
func (m *Master) zoneOf(id core.ChunkID) *Zone {
	if i := m.index(id); i < len(m.table) && m.table[i].First <= id {
		return m.table[i].zone
	}
	return nil
}

// serving returns the zone of an ID, or why that cannot be used.
func (m *Master) serving(id core.ChunkID) (*Zone, error) {
	z := m.zoneOf(id)
	if z == nil {
		return nil, wire.ErrNotServed
	}
	return z, z.unserved
}

// usable fails if the master must not answer at all.
func (m *Master) usable() error {
	switch {
	case m.closed:
		return core.ErrClosed
	case !m.config.Leased():
		return ErrNoLease
	default:
		return nil
	}
}

// beginWrite takes the lock, unless it fails. It calls choose, which must touch the
// zones of the write and change nothing, until the backups of all have admitted it.
func (m *Master) beginWrite(ctx context.Context, c *Caller, bytes int64, choose func() error) error {
	var admitted []*Zone
	for {
		if err := m.lockAndChoose(bytes, choose); err != nil {
			return err
		}
		before, logs := len(admitted), m.logs
		for _, z := range m.touched {
			if !z.Group.Open(logs) && !slices.Contains(admitted, z) {
				admitted = append(admitted, z)
			}
		}
		if len(admitted) == before {
			return nil
		}
		m.mu.Unlock()
		for _, z := range admitted[before:] {
			if err := z.Group.Admit(ctx, c.Deadline(), logs); err != nil {
				return err
			}
		}
	}
}

// lockAndChoose is one round of beginWrite. It keeps the lock, unless it fails.
func (m *Master) lockAndChoose(bytes int64, choose func() error) error {
	m.mu.Lock()
	m.round++
	clear(m.touched)
	m.touched, m.logs = m.touched[:0], bytes
	err := m.usable()
	if err == nil {
		err = choose()
	}
	if err != nil {
		m.mu.Unlock()
	}
	return err
}

// unlock releases the lock after chunks may have changed, and then frees the large values that are gone.
func (m *Master) unlock() {
	retired := m.retired
	m.retired = nil
	m.mu.Unlock()
	release(retired...)
}

func (m *Master) touch(z *Zone) {
	if z.touched != m.round {
		z.touched, m.touched = m.round, append(m.touched, z)
	}
}

func (m *Master) touchAll(ids []core.ChunkID) error {
	for _, id := range ids {
		z, err := m.serving(id)
		if err != nil {
			return err
		}
		m.touch(z)
	}
	return nil
}

// endWrite claims all that the write has changed or seen, and releases the lock.
func (m *Master) endWrite(c *Caller) {
	for _, z := range m.touched {
		c.claimBatch(z, z.latest)
	}
	m.unlock()
}

// Close makes all later calls on chunks fail, so that the zones get no more batches.
func (m *Master) Close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed = true
	m.shipper.Stop()
	m.shipAll()
	m.changed.Fire()
}

// Leased reports whether the master holds its lease.
func (m *Master) Leased() bool { return m.config.Leased() }

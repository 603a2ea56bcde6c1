package chunklog_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

// change is a put, or with a nil value a delete.
type change struct {
	id    core.ChunkID
	value []byte
}

// history is what was asked of one zone.
type history struct {
	changes []change
	// durable is how many of the changes were acknowledged.
	durable int
	// unsure is set while the zone is being created or dropped.
	unsure bool
}

// histories is the model: what a device may hold after a crash.
type histories map[core.ZoneID]history

// match returns the prefix of the history that gives found.
func (h history) match(found chunks) (history, error) {
	state, differing := chunks{}, len(found)
	differs := func(id core.ChunkID) int {
		if (state[id] == nil) == (found[id] == nil) && bytes.Equal(state[id], found[id]) {
			return 0
		}
		return 1
	}
	for n := 0; ; n++ {
		if n >= h.durable && differing == 0 {
			return history{changes: slices.Clip(h.changes[:n]), durable: n}, nil
		}
		if n == len(h.changes) {
			return history{}, fmt.Errorf("its %d chunks are not what any %d or more of its %d changes give", len(found), h.durable, n)
		}
		c := h.changes[n]
		differing -= differs(c.id)
		state[c.id] = c.value
		differing += differs(c.id)
	}
}

// check requires the log to hold a state that the model allows, and returns it.
func (m histories) check(t testing.TB, log *chunklog.Log) histories {
	t.Helper()
	settled := histories{}
	for _, zone := range log.Zones() {
		h, known := m[zone.ID]
		require.True(t, known, "zone %v should not exist", zone.ID)
		found, err := recoverZone(t, log, zone.ID)
		require.NoError(t, err)
		settled[zone.ID], err = h.match(found)
		require.NoError(t, err, "zone %v", zone.ID)
	}
	for zone, h := range m {
		_, exists := settled[zone]
		require.True(t, exists || h.unsure, "zone %v is gone", zone)
	}
	return settled
}

// workload does random things to a log, and keeps the model of them.
type workload struct {
	t      testing.TB
	random *rand.Rand
	log    *chunklog.Log

	mu    sync.Mutex
	model histories
}

func newWorkload(t testing.TB, seed uint64, model histories) *workload {
	return &workload{t: t, random: rand.New(rand.NewPCG(seed, 2)), model: maps.Clone(model)}
}

func (w *workload) snapshot() histories {
	w.mu.Lock()
	defer w.mu.Unlock()
	return maps.Clone(w.model)
}

func (w *workload) edit(zone core.ZoneID, edit func(*history)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	h := w.model[zone]
	edit(&h)
	w.model[zone] = h
}

func (w *workload) allDurable() {
	for zone := range w.snapshot() {
		w.edit(zone, func(h *history) { h.durable = len(h.changes) })
	}
}

func (w *workload) run(steps int) {
	for range steps {
		zone := core.NewZoneID(1, uint32(w.random.IntN(4)))
		h, exists := w.snapshot()[zone]
		switch dice := w.random.IntN(200); {
		case !exists:
			w.edit(zone, func(h *history) { h.unsure = true })
			require.NoError(w.t, w.log.CreateZone(zone, nil))
			w.edit(zone, func(h *history) { h.unsure = false })
		case dice == 0:
			w.drop(zone)
		case dice < 4:
			time.Sleep(time.Duration(w.random.IntN(12_000)) * time.Millisecond) // Timers flush, and passes run.
		case dice < 7:
			w.churn(zone)
		case dice < 10:
			found, err := recoverZone(w.t, w.log, zone)
			require.NoError(w.t, err)
			_, err = history{changes: h.changes, durable: len(h.changes)}.match(found)
			require.NoError(w.t, err, "zone %v, while open", zone)
		default:
			position := w.append(zone)
			if dice%3 != 0 {
				require.NoError(w.t, w.log.Wait(w.t.Context(), position))
				w.allDurable()
			}
		}
	}
}

// churn overwrites a few chunks so often that the zone's log needs reorganizing.
func (w *workload) churn(zone core.ZoneID) {
	for range w.random.IntN(50) {
		w.submit(zone, []change{{id(w.random.IntN(8)), noise(w.random.Uint64(), w.random.IntN(60*kib))}})
	}
}

func (w *workload) drop(zone core.ZoneID) {
	w.edit(zone, func(h *history) { h.unsure = true })
	require.NoError(w.t, w.log.DropZone(zone))
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.model, zone)
}

func (w *workload) append(zone core.ZoneID) chunklog.Position {
	var changes []change
	for next, n := w.randomID(), 1+w.random.IntN(12); n > 0; next, n = next+1, n-1 {
		if w.random.IntN(4) == 0 {
			next = w.randomID()
		}
		c := change{id: next}
		if w.random.IntN(5) != 0 {
			c.value = noise(w.random.Uint64(), w.randomLength())
		}
		changes = append(changes, c)
	}
	return w.submit(zone, changes)
}

func (w *workload) submit(zone core.ZoneID, changes []change) chunklog.Position {
	var batch chunklog.Batch
	for _, c := range changes {
		if c.value == nil {
			batch.Delete(c.id)
		} else {
			batch.Put(c.id, c.value)
		}
	}
	w.edit(zone, func(h *history) { h.changes = append(h.changes, changes...) })
	position, err := w.log.Append(w.t.Context(), zone, &batch)
	require.NoError(w.t, err)
	return position
}

func (w *workload) randomID() core.ChunkID {
	if w.random.IntN(20) == 0 {
		return core.NewChunkID(9, core.LocalID(w.random.IntN(3))<<40)
	}
	return id(w.random.IntN(150))
}

func (w *workload) randomLength() int {
	switch dice := w.random.IntN(200); {
	case dice == 0:
		return w.random.IntN(150 * kib) // Mostly chained.
	case dice < 10:
		return w.random.IntN(20 * kib)
	case dice < 20:
		return 0
	case dice < 100:
		return 64
	default:
		return w.random.IntN(600)
	}
}

// randomOptions varies all that may change from one Open to the next.
func randomOptions(random *rand.Rand) chunklog.Options {
	options := small()
	options.Mode = []chunklog.Mode{chunklog.TwoLevel, chunklog.TwoLevel, chunklog.SecondaryOnly, chunklog.NoPrimaryLog}[random.IntN(4)]
	options.WriteBufferSize = []int64{64 * kib, 100_000, 256 * kib}[random.IntN(3)]
	options.SecondaryBufferSize = []int64{4 * kib, 16 * kib}[random.IntN(2)]
	options.Checksums, options.Timestamps = random.IntN(2) == 0, random.IntN(2) == 0
	return options
}

func TestRandomOperationsAgreeWithAMapForEverySelector(t *testing.T) {
	for name, selector := range selectors() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				device, w := newDevice(t), newWorkload(t, 1, histories{})
				var rewritten int64
				for range 5 {
					options := randomOptions(w.random)
					options.Selector = selector
					w.log = open(t, device, options)
					w.model = w.model.check(t, w.log)
					w.run(300)
					require.NoError(t, errors.Join(w.log.Health(), w.log.Close()))
					w.allDurable()
					rewritten += w.log.Stats().RewrittenBytes
				}
				w.model.check(t, open(t, device, small()))
				require.Positive(t, rewritten)
			})
		})
	}
}

package chunklog_test

import (
	"errors"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

// workload does random things to a log, and to a map.
type workload struct {
	t      testing.TB
	random *rand.Rand
	log    *chunklog.Log
	model  map[core.ZoneID]chunks
}

func (w *workload) check() {
	require.Len(w.t, w.log.Zones(), len(w.model))
	for zone, want := range w.model {
		requireChunks(w.t, w.log, zone, want)
	}
}

func (w *workload) step() {
	zone := core.NewZoneID(1, uint32(w.random.IntN(4)))
	switch dice := w.random.IntN(200); {
	case w.model[zone] == nil:
		require.NoError(w.t, w.log.CreateZone(zone, nil))
		w.model[zone] = chunks{}
	case dice == 0:
		require.NoError(w.t, w.log.DropZone(zone))
		delete(w.model, zone)
	case dice < 4:
		time.Sleep(time.Duration(w.random.IntN(12_000)) * time.Millisecond) // Timers flush, and passes run.
	case dice < 7:
		for range w.random.IntN(50) { // So often that the log needs reorganizing.
			var batch chunklog.Batch
			w.put(&batch, zone, id(w.random.IntN(8)), w.random.IntN(60*kib))
			w.append(zone, &batch)
		}
	case dice < 10:
		requireChunks(w.t, w.log, zone, w.model[zone])
	default:
		if position := w.append(zone, w.batch(zone)); dice%3 != 0 {
			require.NoError(w.t, w.log.Wait(w.t.Context(), position))
		}
	}
}

func (w *workload) batch(zone core.ZoneID) *chunklog.Batch {
	batch := new(chunklog.Batch)
	for next, n := w.randomID(), 1+w.random.IntN(12); n > 0; next, n = next+1, n-1 {
		if w.random.IntN(4) == 0 {
			next = w.randomID()
		}
		if w.random.IntN(5) == 0 {
			batch.Delete(next)
			delete(w.model[zone], next)
		} else {
			w.put(batch, zone, next, w.randomLength())
		}
	}
	return batch
}

func (w *workload) put(batch *chunklog.Batch, zone core.ZoneID, id core.ChunkID, length int) {
	w.model[zone][id] = noise(w.random.Uint64(), length)
	batch.Put(id, w.model[zone][id])
}

func (w *workload) append(zone core.ZoneID, batch *chunklog.Batch) chunklog.Position {
	position, err := w.log.Append(w.t.Context(), zone, batch)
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
				device, w := newDevice(t), workload{t: t, random: rand.New(rand.NewPCG(1, 2)), model: map[core.ZoneID]chunks{}}
				var rewritten int64
				for range 5 {
					options := randomOptions(w.random)
					options.Selector = selector
					w.log = open(t, device, options)
					w.check()
					for range 300 {
						w.step()
					}
					require.NoError(t, errors.Join(w.log.Health(), w.log.Close()))
					rewritten += w.log.Stats().RewrittenBytes
				}
				w.log = open(t, device, small())
				w.check()
				require.Positive(t, rewritten)
			})
		})
	}
}

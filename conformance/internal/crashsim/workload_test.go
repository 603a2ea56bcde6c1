package crashsim

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
)

// workload does random things to a system.
type workload struct {
	scenario
	random *rand.Rand
	system system
	model  *model
	disk   *memory.Device
}

func (w *workload) step() error {
	zone := core.NewZoneID(1, uint32(1+w.random.IntN(3)))
	switch dice := w.random.IntN(100); {
	case dice < 1:
		return w.system.drop(zone)
	case dice < 4:
		time.Sleep(time.Duration(w.random.IntN(13_000)) * time.Millisecond) // Epochs end, and passes run.
	case dice < 8:
		time.Sleep(time.Duration(w.random.IntN(200_000)) * time.Microsecond)
		return w.acknowledge() // The timed flush may have come first.
	case dice < 9:
		return w.compare()
	case dice > 95 && w.tight:
		w.disk.SetCapacity(int64(dice%2) * w.disk.Used()) // Full, or without limit.
	case dice < 13 && w.heavy:
		for range w.random.IntN(40) { // Enough, in time, for prompt and urgent passes.
			if err := w.system.apply(nodeZone, []change{w.put(w.id(8), w.random.IntN(60*kib))}); err != nil {
				return err
			}
		}
	default:
		if err := w.system.apply(zone, w.batch()); err != nil || dice%4 == 0 {
			return err
		}
		return w.acknowledge()
	}
	return nil
}

// acknowledge waits for all changes, unless the durability is async.
func (w *workload) acknowledge() error {
	if w.async {
		return nil
	}
	err := w.system.wait()
	if err == nil {
		w.model.allDurable()
	}
	return err
}

// compare checks that the running system has all changes.
func (w *workload) compare() error {
	found, err := w.system.read()
	if err != nil {
		return err
	}
	now := w.model.snapshot()
	for zone, h := range now {
		now[zone] = history{changes: h.changes, durable: len(h.changes)}
	}
	if _, err := now.settle(found); err != nil {
		return fmt.Errorf("%w, while running: %w", errViolation, err)
	}
	return nil
}

func (w *workload) batch() (changes []change) {
	const ids = 40
	for id, n := w.id(ids), 1+w.random.IntN(6); n > 0; id, n = id+1, n-1 {
		if w.random.IntN(4) == 0 {
			id = w.id(ids)
		}
		if w.random.IntN(5) == 0 {
			changes = append(changes, change{id: id})
		} else {
			changes = append(changes, w.put(id, w.length()))
		}
	}
	return changes
}

func (w *workload) id(among int) core.ChunkID {
	if w.random.IntN(20) == 0 {
		return core.NewChunkID(9, 1<<40)
	}
	return core.NewChunkID(1, core.LocalID(1+w.random.IntN(among)))
}

func (w *workload) length() int {
	switch dice := w.random.IntN(100); {
	case dice < 2:
		return w.random.IntN(80 * kib) // Mostly chained.
	case dice < 8:
		return w.random.IntN(12 * kib)
	case dice < 15:
		return 0
	case dice < 50:
		return 64
	default:
		return w.random.IntN(900)
	}
}

func (w *workload) put(id core.ChunkID, length int) change {
	value := noise[w.random.IntN(len(noise)-length):][:length]
	return change{id: id, value: value, digest: digestOf(value)}
}

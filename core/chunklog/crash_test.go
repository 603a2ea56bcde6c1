package chunklog_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

// wreck is a device after a crash, and what it may hold.
type wreck struct {
	device *memory.Device
	model  histories
}

// live opens a device, checks it, works on it and closes it. It returns the
// wrecks of a crash at one in so many of the calls that change the device.
func (from wreck) live(t *testing.T, seed uint64, steps, oneIn int) (wrecks []wreck) {
	w := newWorkload(t, seed, from.model)
	crashes := rand.New(rand.NewPCG(seed, 3))
	from.device.Intercept(func(call memory.Call) error {
		if call.Op == memory.Read || call.Op == memory.Open || call.Op == memory.List {
			return nil
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		switch dice := crashes.IntN(4 * oneIn); {
		case dice == 0:
			wrecks = append(wrecks, wreck{from.device.Clone(), maps.Clone(w.model)})
		case dice < 4:
			wrecks = append(wrecks, wreck{from.device.Crash(crashes.Uint64()), maps.Clone(w.model)})
		}
		return nil
	})
	log, err := chunklog.Open(t.Context(), from.device, randomOptions(w.random))
	require.NoError(t, err)
	defer func() { require.NoError(t, errors.Join(log.Close(), from.device.Close())) }()
	settled := from.model.check(t, log)
	w.mu.Lock()
	w.log, w.model = log, settled
	w.mu.Unlock()
	w.run(steps)
	require.NoError(t, log.Close())
	w.allDurable()
	return append(wrecks, wreck{from.device.Crash(seed), w.model})
}

func TestEachZoneKeepsAPrefixWithAllAcknowledgedWritesThroughCrashOnCrash(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				device, err := memory.New(memory.Options{BlockSize: []int{4096, 512, 4096, 16384}[seed%4]})
				require.NoError(t, err)
				first := wreck{device, histories{}}.live(t, seed, 300, 20)
				require.Greater(t, len(first), 20)
				for i, w := range first {
					for _, again := range w.live(t, seed<<32+uint64(i), 6, 20) {
						again.live(t, seed, 0, 1<<20)
					}
				}
			})
		})
	}
}

func TestPowerLossAtAnyCallOfTheFirstStart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for seed := range uint64(8) {
			for _, w := range (wreck{newDevice(t), histories{}}).live(t, seed, 2, 1) {
				w.live(t, seed, 1, 1<<20)
			}
		}
	})
}

func TestNothingIsAcknowledgedAfterAFailedWriteOrSync(t *testing.T) {
	for _, op := range []memory.Op{memory.Write, memory.Sync, memory.Resize} {
		t.Run(string(op), func(t *testing.T) {
			device := newDevice(t)
			log := open(t, device, small(), zoneA)
			before := appendChunks(t, log, zoneA, chunks{id(1): noise(1, 10)})
			require.NoError(t, log.Wait(t.Context(), before))

			broken := errors.New("the cable fell out")
			var failed atomic.Bool
			device.Intercept(func(call memory.Call) error {
				if call.Op == op && !failed.Swap(true) {
					return broken // A retry would succeed.
				}
				return nil
			})
			lost := appendChunks(t, log, zoneA, chunks{id(2): noise(2, 10)})
			var batch chunklog.Batch
			require.ErrorIs(t, log.Wait(t.Context(), lost), broken)
			require.ErrorIs(t, log.Wait(t.Context(), lost), chunklog.ErrFailed)
			require.NoError(t, log.Wait(t.Context(), before))
			_, err := log.Append(t.Context(), zoneA, &batch)
			require.ErrorIs(t, err, chunklog.ErrFailed)
			require.ErrorIs(t, log.CreateZone(zoneB, nil), chunklog.ErrFailed)
			require.ErrorIs(t, log.DropZone(zoneA), chunklog.ErrFailed)
			require.ErrorIs(t, log.Close(), broken)

			found, err := recoverZone(t, open(t, device.Crash(1), small()), zoneA)
			require.NoError(t, err)
			require.Equal(t, noise(1, 10), found[id(1)])
		})
	}
}

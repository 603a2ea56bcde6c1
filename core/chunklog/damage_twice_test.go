package chunklog_test

import (
	"errors"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/core/chunklog/inspect"
)

// These tests meet damage with a second misfortune.

func replace(content []byte) func([]byte) []byte { return func([]byte) []byte { return content } }

// crashedUnwitnessed returns a store in which only the primary log knows that a chunk
// went from old to new. It needs simulated time, which stands still meanwhile.
func crashedUnwitnessed(t *testing.T) *memory.Device {
	device := newDevice(t)
	log := open(t, device, small(), zoneA, zoneB)
	write(t, log, zoneA, chunks{id(1): []byte("old")})
	settle()
	write(t, log, zoneA, chunks{id(1): []byte("new")})
	return device.Crash(1)
}

func TestOlderManifestIsRefusedAndNothingIsRemoved(t *testing.T) {
	for name, later := range map[string]func(*testing.T, *chunklog.Log){
		"small write": func(t *testing.T, log *chunklog.Log) { write(t, log, zoneA, chunks{id(1): noise(2, 5)}) },
		"large write": func(t *testing.T, log *chunklog.Log) { write(t, log, zoneA, chunks{id(1): noise(2, 20*kib)}) },
		"dropped zone made again": func(t *testing.T, log *chunklog.Log) {
			require.NoError(t, log.CreateZone(zoneB, nil))
			write(t, log, zoneB, chunks{id(1): noise(2, 20*kib)})
		},
	} {
		t.Run(name, func(t *testing.T) {
			device := newDevice(t)
			log := open(t, device, small(), zoneA, zoneB)
			write(t, log, zoneA, chunks{id(1): noise(1, 5)})
			require.NoError(t, log.DropZone(zoneB))
			stale := contents(t, device.Clone(), "manifest-a")
			require.NoError(t, log.Close())
			later(t, open(t, device, small()))

			device = device.Crash(1)
			alter(t, device, "manifest-a", replace(stale))
			alter(t, device, "manifest-b", replace(stale))
			before := device.Used()
			_, err := chunklog.Open(t.Context(), device, small())
			require.ErrorContains(t, err, "it is old or another store's")
			require.Equal(t, before, device.Used())
		})
	}
}

func TestReadErrorsInThePrimaryLogDestroyNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := crashedUnwitnessed(t)
		device.Intercept(func(call memory.Call) error {
			if call.Op == memory.Read && call.Log == "primary" {
				return errors.New("the cable is loose")
			}
			return nil
		})
		_, err := chunklog.Open(t.Context(), device, small())
		require.ErrorContains(t, err, "the cable is loose")
		device.Intercept(nil)
		requireChunks(t, open(t, device, small()), zoneA, chunks{id(1): []byte("new")})
	})
}

func TestLossOfThePrimaryLogIsNotForgottenInACrashOfTheStart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := crashedUnwitnessed(t)
		require.NoError(t, device.Remove("primary"))
		var wrecks []*memory.Device
		device.Intercept(func(call memory.Call) error {
			if call.Op == memory.Sync || call.Op == memory.Write {
				wrecks = append(wrecks, device.Clone(), device.Crash(uint64(len(wrecks))))
			}
			return nil
		})
		require.NoError(t, open(t, device, small()).Close())
		for _, wreck := range wrecks {
			_, err := recoverZone(t, open(t, wreck, small()), zoneA)
			require.ErrorAs(t, err, new(*core.DamageError))
		}
	})
}

func TestDamageToASavedTailIsNotTakenForATornOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := crashedUnwitnessed(t)
		intact := contents(t, device, versionsA)
		alter(t, device, versionsA, flip(70))
		require.NoError(t, open(t, device, small()).Close())
		alter(t, device, versionsA, replace(intact))
		alter(t, device, zoneA.String()+".tail", flip(70))
		_, err := recoverZone(t, open(t, device, small()), zoneA)
		require.ErrorContains(t, err, ".tail")
	})
}

func TestDamagedZoneOnAFullDeviceLeavesTheOthersWorking(t *testing.T) {
	device, options := newDevice(t), small()
	options.PrimaryLogSize = 64 * mib
	log := open(t, device, options, zoneA, zoneB)
	write(t, log, zoneB, chunks{id(1): noise(1, 5)})
	for range 1500 {
		write(t, log, zoneA, chunks{id(1): noise(1, 12*kib)})
	}
	device = device.Crash(1)
	require.NoError(t, device.Remove(secondaryA))
	fillUp(device)
	log = open(t, device, options)
	requireChunks(t, log, zoneB, chunks{id(1): noise(1, 5)})
	require.NoError(t, log.DropZone(zoneA))
}

func TestSalvageKeepsDeletedWhatAnIntactVersionLogKnowsToBe(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device, want := newDevice(t), chunks{}
		log := open(t, device, small(), zoneA)
		for i := range 40 { // The primary log keeps these, long after they are deleted.
			fillZone(t, log, zoneA, want, i, i+1, 1)
		}
		fillZone(t, log, zoneA, want, 40, 900, 1)
		doomed := chunks{id(1000): noise(1, 20*kib)} // Too large for the primary log.
		for i := range 800 {
			doomed[id(i)] = nil
			delete(want, id(i))
		}
		want[id(1000)] = doomed[id(1000)]
		write(t, log, zoneA, doomed)
		settle()
		device = device.Crash(1)
		require.NoError(t, errors.Join(device.Remove("manifest-a"), device.Remove("manifest-b")))
		store, err := inspect.Open(t.Context(), device)
		require.NoError(t, err)
		report, err := store.Read(t.Context(), zoneA, func(c chunklog.Chunk) error {
			require.Equal(t, want[c.ID], c.Value)
			return nil
		})
		require.NoError(t, errors.Join(err, store.Close()))
		require.EqualValues(t, len(want), report.Chunks)
	})
}

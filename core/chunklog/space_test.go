package chunklog_test

import (
	"fmt"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

// fillDevice adds chunks to zones in turn until the device is full.
func fillDevice(t *testing.T, log *chunklog.Log, want map[core.ZoneID]chunks, first, length int) (end int) {
	t.Helper()
	zones := log.Zones()
	for i := first; ; i++ {
		zone, value := zones[i%len(zones)].ID, noise(uint64(i), length)
		var batch chunklog.Batch
		batch.Put(id(i), value)
		position, err := log.Append(t.Context(), zone, &batch)
		if err != nil {
			require.ErrorIs(t, err, core.ErrNoSpace)
			require.ErrorContains(t, err, "delete chunks")
			require.NoError(t, log.Sync(t.Context()))
			return i
		}
		if want[zone][id(i)] = value; i%50 == 0 {
			require.NoError(t, log.Wait(t.Context(), position))
		}
	}
}

func TestFullDeviceRefusesPutsUntilDeletesHaveMadeRoom(t *testing.T) {
	for name, mode := range modes {
		for _, length := range []int{10, 1000, 22 * kib, 200 * kib} {
			t.Run(fmt.Sprint(name, "/", length), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) { fillDeleteAndRefill(t, mode, length) })
			})
		}
	}
}

func fillDeleteAndRefill(t *testing.T, mode chunklog.Mode, length int) {
	capacity := int64(min(3*mib+length*kib, 9*mib))
	device, err := memory.New(memory.Options{Capacity: capacity})
	require.NoError(t, err)
	options, zones := small(), []core.ZoneID{zoneA, zoneB, core.NewZoneID(1, 3)}
	options.Mode, options.ZoneSize = mode, 4*mib
	log, want := open(t, device, options, zones...), map[core.ZoneID]chunks{zones[0]: {}, zones[1]: {}, zones[2]: {}}

	end := fillDevice(t, log, want, 0, length)
	require.ErrorIs(t, log.CheckSpace(mib), core.ErrNoSpace)
	require.NoError(t, log.Err())

	// A full device opens after a crash, and recovers.
	require.NoError(t, open(t, device.Crash(1), options).Close())
	device = device.Crash(2)
	log = open(t, device, options)
	for i, zone := range zones {
		requireChunks(t, log, zone, want[zone])
		doomed := chunks{}
		for j := i; j < end; j += 2 * len(zones) { // Every segment keeps survivors.
			doomed[id(j)] = nil
			delete(want[zone], id(j))
		}
		write(t, log, zone, doomed)
	}
	settle()

	require.Greater(t, fillDevice(t, log, want, end, length)-end, end/4)
	require.NoError(t, log.Close())
	log = open(t, device, options)
	for _, zone := range zones {
		requireChunks(t, log, zone, want[zone])
	}
}

func TestPutsResumeWhenSomeoneElseFreesSpace(t *testing.T) {
	device, err := memory.New(memory.Options{Capacity: 3 * mib})
	require.NoError(t, err)
	log, want := open(t, device, small(), zoneA), map[core.ZoneID]chunks{zoneA: {}}
	end := fillDevice(t, log, want, 0, 1000)

	var batch chunklog.Batch
	want[zoneA][id(end)] = noise(1, 200*kib)
	batch.Put(id(end), want[zoneA][id(end)])
	_, err = log.ForceAppend(t.Context(), zoneA, &batch)
	require.NoError(t, err)

	device.SetCapacity(0)
	fillZone(t, log, zoneA, want[zoneA], 0, 100, 5)
	requireChunks(t, log, zoneA, want[zoneA])
}

package chunklog_test

import (
	"fmt"
	"sync"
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
	capacity := int64(min(12*mib+length*kib, 18*mib))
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
	device, err := memory.New(memory.Options{Capacity: 12 * mib})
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

// fillUp leaves the device no room beyond what its logs have.
func fillUp(device *memory.Device) { device.SetCapacity(device.Used()) }

func TestSmallStoreWithLargeSegmentsDeletesAndCleansOnAFullDevice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device, want := newDevice(t), chunks{}
		log := open(t, device, chunklog.Options{}, zoneA)
		fillZone(t, log, zoneA, want, 0, 2000, 1)
		for _, end := range []int{1000, 1900} { // The second time, there are only survivors.
			fillUp(device)
			fillZone(t, log, zoneA, want, 0, end, 0)
			settle()
			require.NoError(t, log.Health())
		}
		require.Less(t, log.Zones()[0].ReservedBytes, int64(200*kib))
		requireChunks(t, log, zoneA, want)
	})
}

func TestPrimaryLogYieldsItsSpaceToPuts(t *testing.T) {
	device, want := newDevice(t), chunks{}
	device.SetCapacity(42 * mib)
	log := open(t, device, chunklog.Options{}, zoneA)
	for i := range 3000 {
		fillZone(t, log, zoneA, want, i, i+1, 1)
	}
	require.Greater(t, log.Stats().PrimaryBytes, int64(10*mib))
	requireChunks(t, open(t, device.Crash(1), chunklog.Options{}), zoneA, want)
}

func TestFullDeviceHasRoomForTheCheckpointsOfManyZones(t *testing.T) {
	device := newDevice(t)
	log := open(t, device, small())
	for number := range uint32(600) {
		require.NoError(t, log.CreateZone(core.NewZoneID(1, number), nil))
		write(t, log, core.NewZoneID(1, number), chunks{id(1): {1}})
	}
	fillUp(device)
	require.NoError(t, open(t, device.Crash(1), small()).Close())
	require.NoError(t, log.Close())
}

func TestFewDeletesMakeRoomEvenIfARecoveryInterruptsThePass(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device, options := newDevice(t), small()
		options.ZoneSize = 64 * mib
		device.SetCapacity(40 * mib)
		log, want := open(t, device, options, zoneA), map[core.ZoneID]chunks{zoneA: {}}
		end := fillDevice(t, log, want, 0, 1000)
		settle()
		end = fillDevice(t, log, want, end, 1000)
		settle()

		release := hold(device, memory.Read)
		fillZone(t, log, zoneA, want[zoneA], 0, end/40, 0)
		settle()
		var recovery sync.WaitGroup
		recovery.Go(func() { requireChunks(t, log, zoneA, want[zoneA]) })
		synctest.Wait()
		release()
		recovery.Wait()
		settle()
		require.Greater(t, fillDevice(t, log, want, end, 1000)-end, end/100)
	})
}

func TestSpaceComesBackThoughAPassCrashedBeforeItShrankTheLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device, want := newDevice(t), chunks{}
		log := open(t, device, small(), zoneA)
		fillZone(t, log, zoneA, want, 0, 900, 1)
		fillZone(t, log, zoneA, want, 0, 900, 0)
		crashed := make(chan *memory.Device, 1)
		device.Intercept(func(call memory.Call) error {
			if call.Op == memory.Resize && call.Log == secondaryA && call.Length == 0 {
				crashed <- device.Crash(1)
			}
			return nil
		})
		log = open(t, <-crashed, small())
		require.Positive(t, log.Zones()[0].ReservedBytes)
		settle()
		require.Zero(t, log.Zones()[0].ReservedBytes)
	})
}

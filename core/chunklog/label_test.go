package chunklog_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

func TestLabelsSurviveACrashAndARefusedCallChangesNone(t *testing.T) {
	device := newDevice(t)
	log := open(t, device, small(), zoneA, zoneB)
	require.Empty(t, log.Label())
	require.NoError(t, log.SetLabel([]byte("store")))
	require.NoError(t, log.SetZoneLabels(map[core.ZoneID][]byte{zoneA: []byte("a"), zoneB: []byte("b")}))

	long := make([]byte, chunklog.MaxLabelSize+1)
	require.ErrorIs(t, log.SetLabel(long), core.ErrTooLarge)
	require.ErrorIs(t, log.SetZoneLabels(map[core.ZoneID][]byte{zoneA: nil, zoneB: long}), core.ErrTooLarge)
	require.ErrorIs(t, log.SetZoneLabels(map[core.ZoneID][]byte{zoneA: nil, zoneB + 1: nil}), core.ErrNotFound)

	for _, log := range []*chunklog.Log{log, open(t, device.Crash(1), small())} {
		require.Equal(t, "store", string(log.Label()))
		require.Equal(t, "a", string(log.Zones()[0].Label))
		require.Equal(t, "b", string(log.Zones()[1].Label))
	}
}

func TestLoggedBytesTellWhetherAZoneHasChanged(t *testing.T) {
	for name, mode := range modes {
		t.Run(name, func(t *testing.T) {
			options, device := small(), newDevice(t)
			options.Mode = mode
			log := open(t, device, options, zoneA)
			logged := func() int64 {
				zone, _ := log.Zone(zoneA)
				return zone.LoggedBytes
			}
			for seed, length := range []int{0, 10, 300 * kib, 10} {
				before := logged()
				write(t, log, zoneA, chunks{id(1): noise(1, length)})
				after := logged()
				require.Greater(t, after, before)
				device = device.Crash(uint64(seed))
				log = open(t, device, options)
				require.Equal(t, after, logged())
			}
		})
	}
}

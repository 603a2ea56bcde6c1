package chunklog_test

import (
	"bytes"
	"errors"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

const (
	secondaryA = "0001000000000001.sec"
	versionsA  = "0001000000000001.ver0"
)

func alignedBytes(n int64) []byte {
	b := make([]byte, n+64*kib)
	return b[-uintptr(unsafe.Pointer(&b[0]))%(64*kib):][:n]
}

func contents(t testing.TB, device core.Device, name string) []byte {
	t.Helper()
	log, err := device.Open(name)
	require.NoError(t, err)
	b := alignedBytes(log.Size())
	_, err = log.ReadAt(b, 0)
	require.NoError(t, errors.Join(err, log.Close()))
	return b
}

// alter replaces a log's content with what change makes of it.
func alter(t testing.TB, device core.Device, name string, change func([]byte) []byte) {
	t.Helper()
	b := change(contents(t, device, name))
	log, err := device.Open(name)
	require.NoError(t, err)
	require.NoError(t, log.Resize(int64(len(b))))
	_, err = log.WriteAt(b, 0)
	require.NoError(t, errors.Join(err, log.Sync(), log.Close()))
}

func flip(offset int) func([]byte) []byte {
	return func(b []byte) []byte { b[offset] ^= 4; return b }
}

func TestDamageIsReportedWithItsPlace(t *testing.T) {
	truncate := func(b []byte) []byte { return b[:4*kib] }
	for name, c := range map[string]struct {
		mode   chunklog.Mode
		closed bool
		log    string
		change func([]byte) []byte
		offset int64
	}{
		"segment body":          {chunklog.SecondaryOnly, true, secondaryA, flip(8*kib + 100), 8 * kib},
		"segment padding":       {chunklog.SecondaryOnly, true, secondaryA, flip(12*kib - 1), 8 * kib},
		"segment header":        {chunklog.SecondaryOnly, true, secondaryA, flip(8*kib + 40), 8 * kib},
		"truncated secondary":   {chunklog.SecondaryOnly, true, secondaryA, truncate, 4 * kib},
		"body in an open tail":  {chunklog.SecondaryOnly, false, secondaryA, flip(8*kib + 100), 8 * kib},
		"first header in tail":  {chunklog.SecondaryOnly, false, secondaryA, flip(0), 0},
		"primary":               {chunklog.TwoLevel, false, "primary", flip(8*kib + 100), 8 * kib},
		"first primary header":  {chunklog.TwoLevel, false, "primary", flip(0), 0},
		"the only checkpoint":   {chunklog.TwoLevel, true, versionsA, flip(70), 0},
		"truncated version log": {chunklog.TwoLevel, true, versionsA, func(b []byte) []byte { return b[:0] }, 0},
	} {
		t.Run(name, func(t *testing.T) {
			device, options := newDevice(t), small()
			options.Mode = c.mode
			log := open(t, device, options, zoneA)
			for i := range 6 {
				write(t, log, zoneA, chunks{id(i): noise(uint64(i), 200)})
			}
			if c.closed {
				require.NoError(t, log.Close())
			}
			device = device.Crash(1)
			alter(t, device, c.log, c.change)

			for range 2 { // Finding it does not hide it.
				log, err := chunklog.Open(t.Context(), device, options)
				if err == nil {
					_, err = recoverZone(t, log, zoneA)
					require.NoError(t, log.Close())
				}
				var damage *core.DamageError
				require.ErrorAs(t, err, &damage)
				require.Equal(t, c.log, damage.Log)
				require.Equal(t, c.offset, damage.Offset)
			}
		})
	}
}

func TestOneManifestIsEnoughAndNoneIsNotAFreshStart(t *testing.T) {
	device, want := newDevice(t), chunks{id(1): noise(1, 5)}
	log := open(t, device, small(), zoneA)
	write(t, log, zoneA, want)
	require.NoError(t, log.Close())
	for _, name := range []string{"manifest-a", "manifest-b", "manifest-a"} {
		alter(t, device, name, flip(70))
		log := open(t, device, small())
		requireChunks(t, log, zoneA, want)
		require.NoError(t, log.Close())
	}
	require.NoError(t, errors.Join(device.Remove("manifest-a"), device.Remove("manifest-b")))
	_, err := chunklog.Open(t.Context(), device, small())
	require.ErrorAs(t, err, new(*core.DamageError))
}

func TestStaleManifestDeletesNoData(t *testing.T) {
	device := newDevice(t)
	require.NoError(t, open(t, device, small()).Close())
	stale := contents(t, device, "manifest-a")
	log := open(t, device, small(), zoneA)
	write(t, log, zoneA, chunks{id(1): noise(1, 5)})
	require.NoError(t, log.Close())
	data := contents(t, device, secondaryA)
	for _, name := range []string{"manifest-a", "manifest-b"} {
		alter(t, device, name, func([]byte) []byte { return stale })
	}
	_, err := chunklog.Open(t.Context(), device, small())
	require.ErrorContains(t, err, "it is old or another store's")
	require.True(t, bytes.Equal(data, contents(t, device, secondaryA)))
}

func TestDamagedZoneIsSetAsideWholeAndComesBackWithItsLog(t *testing.T) {
	device, want := newDevice(t), chunks{}
	log := open(t, device, small(), zoneA, zoneB)
	fillZone(t, log, zoneA, want, 0, 300, 1)
	fillZone(t, log, zoneA, want, 0, 2, 2) // Only the primary log has these.
	device = device.Crash(1)
	intact := contents(t, device, secondaryA)
	alter(t, device, secondaryA, func(b []byte) []byte { return b[:0] })

	for range 2 {
		log = open(t, device, small())
		require.ErrorAs(t, log.Zones()[0].Err, new(*core.DamageError))
		_, err := log.Append(t.Context(), zoneA, new(chunklog.Batch))
		require.ErrorAs(t, err, new(*core.DamageError))
		require.ErrorIs(t, log.CreateZone(zoneA, nil), core.ErrExists)
		for i := range 100 { // Overwrites the primary log.
			write(t, log, zoneB, chunks{id(i): {}})
		}
		device = device.Crash(2)
	}

	dropping := device.Clone()
	log = open(t, dropping, small())
	require.NoError(t, errors.Join(log.DropZone(zoneA), log.Health()))

	alter(t, device, secondaryA, func([]byte) []byte { return intact })
	log = open(t, device, small())
	require.NoError(t, log.Health())
	requireChunks(t, log, zoneA, want)
}

func TestLastWriteTornAtAnySectorLeavesAllBeforeIt(t *testing.T) {
	for mode, name := range map[chunklog.Mode]string{chunklog.TwoLevel: "primary", chunklog.SecondaryOnly: secondaryA} {
		synctest.Test(t, func(t *testing.T) {
			device, options, want := newDevice(t), small(), chunks{id(1): noise(1, 100)}
			options.Mode = mode
			log := open(t, device, options, zoneA)
			write(t, log, zoneA, want)
			write(t, log, zoneA, chunks{id(1): noise(2, 12*kib-200)})
			for sector := 8; sector < 32; sector++ {
				for _, end := range []int{sector + 1, 32} {
					torn := device.Clone()
					alter(t, torn, name, func(b []byte) []byte { clear(b[sector*512 : end*512]); return b })
					requireChunks(t, open(t, torn, options), zoneA, want)
				}
			}
		})
	}
}

func TestOldFramesInReusedSpaceAreNotReplayed(t *testing.T) {
	device, want := newDevice(t), chunks{}
	log := open(t, device, small(), zoneA)
	for i := range 63 { // Nearly a lap of the primary log.
		fillZone(t, log, zoneA, want, i, i+1, 1)
	}
	for i := range 63 {
		fillZone(t, log, zoneA, want, i, i+1, 0)
		requireChunks(t, open(t, device.Crash(1), small()), zoneA, want)
	}
	for revision := range uint64(12) { // Segments are freed and filled again.
		fillZone(t, log, zoneA, want, 0, 400, revision%3)
		requireChunks(t, open(t, device.Crash(revision), small()), zoneA, want)
	}
}

func TestSliceThatOvertookALostWriteIsDiscarded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := newDevice(t)
		log := open(t, device, small(), zoneA)
		for number := range uint32(6) {
			require.NoError(t, log.CreateZone(zoneB+core.ZoneID(number), nil))
		}
		release := make(chan struct{})
		defer close(release)
		device.Intercept(func(call memory.Call) error {
			if call.Op == memory.Write && call.Log == secondaryA {
				<-release
			}
			return nil
		})
		appendChunks(t, log, zoneA, chunks{id(1): noise(1, 20*kib)})
		time.Sleep(150 * time.Millisecond)
		for _, zone := range log.Zones() { // So large a frame does not wait for the round before it.
			appendChunks(t, log, zone.ID, chunks{id(2): noise(2, 15*kib)})
		}
		time.Sleep(150 * time.Millisecond)

		after := open(t, device.Clone(), small())
		requireChunks(t, after, zoneB, chunks{id(2): noise(2, 15*kib)})
		requireChunks(t, after, zoneA, chunks{})
	})
}

func TestTornCheckpointCannotBeCompletedByALaterWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device, want := newDevice(t), chunks{}
		log := open(t, device, small(), zoneA)
		fillZone(t, log, zoneA, want, 0, 200, 1)
		requireChunks(t, log, zoneA, want)
		end := int(log.Stats().VersionBytes)
		device = device.Crash(1)
		alter(t, device, versionsA, func(b []byte) []byte { return append(alignedBytes(int64(end + 4*kib))[:0], b[:end]...)[:end+4*kib] })

		// The header of the next checkpoint lands, and its body does not.
		next := device.Clone()
		log = open(t, next, small())
		fillZone(t, log, zoneA, chunks{}, 0, 1, 2)
		require.NoError(t, log.Close())
		header := contents(t, next.Clone(), versionsA)[end : end+64]
		alter(t, device, versionsA, func(b []byte) []byte { copy(b[end:], header); return b })

		requireChunks(t, open(t, device, small()), zoneA, want)
		require.False(t, bytes.Contains(contents(t, device.Crash(1), versionsA), header))
	})
}

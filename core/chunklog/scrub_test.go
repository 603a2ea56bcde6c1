package chunklog_test

import (
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

// leaky lets a test reach the logs that the engine has open.
type leaky struct {
	core.Device
	mu   sync.Mutex
	logs map[string]core.Log
}

func (d *leaky) Create(name string) (core.Log, error) {
	log, err := d.Device.Create(name)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.logs[name] = log
	return log, err
}

// rot flips a bit in a block of an open log.
func (d *leaky) rot(t *testing.T, name string, offset int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	block := alignedBytes(4 * kib)
	_, err := d.logs[name].ReadAt(block, offset)
	require.NoError(t, err)
	_, err = d.logs[name].WriteAt(flip(70)(block), offset)
	require.NoError(t, err)
}

func TestScrubFindsDamageAtItsPace(t *testing.T) {
	for name, offset := range map[string]int64{secondaryA: 64 * kib, versionsA: 0, "manifest-b": 0} {
		synctest.Test(t, func(t *testing.T) {
			var logged strings.Builder
			device, options := &leaky{Device: newDevice(t), logs: map[string]core.Log{}}, small()
			options.ZoneSize, options.ScrubInterval, options.ScrubRate = 4*mib, time.Hour, 64*kib
			options.Logger = slog.New(slog.NewTextHandler(&logged, nil))
			log := open(t, device, options, zoneA)
			write(t, log, zoneA, chunks{id(1): noise(1, mib)})

			time.Sleep(time.Hour + 8*time.Second)
			require.InDelta(t, 8*options.ScrubRate, log.Stats().ScrubbedBytes, float64(options.SegmentSize))
			time.Sleep(time.Minute)
			require.Greater(t, log.Stats().ScrubbedBytes, int64(mib))
			require.NoError(t, log.Health())

			device.rot(t, name, offset)
			time.Sleep(3 * time.Hour)
			synctest.Wait()
			require.Equal(t, 1, strings.Count(logged.String(), "level=ERROR"), logged.String())
			require.Contains(t, logged.String(), name)
			if name != "manifest-b" { // That is mended.
				var damage *core.DamageError
				require.ErrorAs(t, log.Health(), &damage)
				require.Equal(t, offset, damage.Offset)
			}
		})
	}
}

func TestReorganizationGoesAroundDamageWhichNewWritesHeal(t *testing.T) {
	device, want := &leaky{Device: newDevice(t), logs: map[string]core.Log{}}, chunks{}
	log := open(t, device, small(), zoneA)
	fillZone(t, log, zoneA, want, 0, 800, 1)
	device.rot(t, secondaryA, 0)
	_, err := recoverZone(t, log, zoneA)
	require.ErrorAs(t, err, new(*core.DamageError))

	for revision := range uint64(5) {
		fillZone(t, log, zoneA, want, 0, 800, revision+2)
	}
	requireChunks(t, log, zoneA, want)
	require.ErrorAs(t, log.Health(), new(*core.DamageError), "it is still reported")
}

func TestScrubCanBeTurnedOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := newDevice(t)
		open(t, device, chunklog.Options{ScrubInterval: -1}, zoneA)
		forbidIO(t, device, 25*time.Hour)
	})
}

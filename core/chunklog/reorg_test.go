package chunklog_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/selection"
)

// selectorFunc is a selector made of a function.
type selectorFunc func([]core.SegmentStats) int

func (f selectorFunc) Select(_ time.Time, candidates []core.SegmentStats) int { return f(candidates) }

// worst picks the segment with the fewest dead bytes.
var worst = selectorFunc(func(candidates []core.SegmentStats) (pick int) {
	for i, c := range candidates {
		if c.Dead < candidates[pick].Dead {
			pick = i
		}
	}
	return pick
})

func selectors() map[string]core.SegmentSelector {
	if testing.Short() { // The race detector needs only the default, and one that has state.
		return map[string]core.SegmentSelector{"none": nil, "random": selection.Random(1)}
	}
	return map[string]core.SegmentSelector{
		"none": nil, "basic": selection.Basic(), "timestamp": selection.Timestamp(time.Second), "random": selection.Random(1),
		"lfs": selection.CostBenefit(selection.LFS), "ramcloud": selection.CostBenefit(selection.RAMCloud), "worst": worst,
	}
}

// fillZone writes the chunks from first up to end, 1000 bytes each, and adds them
// to want. A revision of 0 deletes them.
func fillZone(t testing.TB, log *chunklog.Log, zone core.ZoneID, want chunks, first, end int, revision uint64) {
	t.Helper()
	var batch chunklog.Batch
	for i := first; i < end; i++ {
		if batch.Reset(); revision == 0 {
			delete(want, id(i))
			batch.Delete(id(i))
		} else {
			want[id(i)] = noise(revision<<32+uint64(i), 1000)
			batch.Put(id(i), want[id(i)])
		}
		_, err := log.Append(t.Context(), zone, &batch)
		require.NoError(t, err)
	}
	require.NoError(t, log.Sync(t.Context()))
}

func versionLogOf(t *testing.T, device core.Device, zone core.ZoneID) string {
	names, err := device.List()
	require.NoError(t, err)
	return names[slices.IndexFunc(names, func(name string) bool { return strings.HasPrefix(name, zone.String()+".ver") })]
}

// settle lets an idle log finish all that it has to do.
func settle() { time.Sleep(time.Minute) }

func forbidIO(t *testing.T, device *memory.Device, period time.Duration) {
	device.Intercept(func(call memory.Call) error {
		t.Errorf("an idle log called %+v", call)
		return nil
	})
	time.Sleep(period)
	device.Intercept(nil)
}

func TestLogsStayBoundedUnderEndlessUpdatesWithEverySelector(t *testing.T) {
	for name, selector := range selectors() {
		t.Run(name, func(t *testing.T) {
			device, options, want := newDevice(t), small(), chunks{}
			options.Selector = selector
			log := open(t, device, options, zoneA)
			fillZone(t, log, zoneA, want, 0, 900, 1)
			random := rand.New(rand.NewPCG(1, 1))
			for revision := range uint64(500) {
				first := random.IntN(1 + random.IntN(860))
				fillZone(t, log, zoneA, want, first, first+40, revision+2)
				zone := log.Zones()[0]
				require.Less(t, zone.Utilization, 0.81)
				require.LessOrEqual(t, zone.ReservedBytes, 2*options.ZoneSize+4*options.SegmentSize)
			}
			require.Positive(t, log.Stats().RewrittenBytes)
			device = device.Crash(1)
			require.Less(t, len(contents(t, device, versionLogOf(t, device, zoneA))), 256*kib)
			requireChunks(t, open(t, device, small()), zoneA, want)
		})
	}
}

func TestPeriodicPassesStartAtActivationWithTheFullestLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		zoneC := core.NewZoneID(1, 3)
		log := open(t, newDevice(t), small(), zoneA, zoneB, zoneC)
		for zone, updates := range map[core.ZoneID]int{zoneA: 150, zoneB: 350, zoneC: 450} {
			fillZone(t, log, zone, chunks{}, 0, 950, 1)
			fillZone(t, log, zone, chunks{}, 0, updates, 2)
		}
		before := log.Zones()
		shrunk := func() (zones []core.ZoneID) {
			for i, z := range log.Zones() {
				if z.UsedBytes < before[i].UsedBytes {
					zones = append(zones, z.ID)
				}
			}
			return zones
		}
		time.Sleep(900 * time.Millisecond)
		require.Empty(t, shrunk())
		time.Sleep(time.Second)
		require.Equal(t, []core.ZoneID{zoneC}, shrunk())
		settle()
		require.Equal(t, []core.ZoneID{zoneB, zoneC}, shrunk())
	})
}

func TestPromptPassStartsAtOnceAndUrgentWritersWaitForIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device, want, start := newDevice(t), chunks{}, time.Now()
		log := open(t, device, small(), zoneA, zoneB)
		fillZone(t, log, zoneA, want, 0, 950, 1)
		release := hold(device, memory.Read)
		for first := 0; log.Zones()[0].Utilization < 0.75; first += 20 {
			fillZone(t, log, zoneA, want, first, first+20, 2)
		}
		require.Zero(t, log.Stats().ReorganizationWaits)

		var writer sync.WaitGroup
		writer.Go(func() { fillZone(t, log, zoneA, want, 600, 950, 2) })
		synctest.Wait()
		require.EqualValues(t, 1, log.Stats().ReorganizationWaits)
		write(t, log, zoneB, chunks{id(1): noise(1, 1)})
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		var batch chunklog.Batch
		batch.Put(id(0), noise(9, 2000))
		_, err := log.Append(ctx, zoneA, &batch)
		require.ErrorIs(t, err, context.Canceled)

		release()
		writer.Wait()
		synctest.Wait()
		require.Zero(t, time.Since(start), "no timer was needed")
		require.Greater(t, log.Zones()[0].Utilization, 0.55, "it stops when there is room")
		requireChunks(t, log, zoneA, want)
	})
}

func TestSelectorSeesDeadBytesAndSurvivorsApartFromFreshWrites(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		options, loaded := small(), time.Now()
		options.ZoneSize, options.SegmentSize = 8*mib, mib
		var seen [][]core.SegmentStats
		options.Selector = selectorFunc(func(candidates []core.SegmentStats) int {
			seen = append(seen, append([]core.SegmentStats{}, candidates...))
			return 0
		})
		log := open(t, newDevice(t), options, zoneA)
		fillZone(t, log, zoneA, chunks{}, 0, 8000, 1)
		for step := range 2 {
			time.Sleep(time.Hour)
			changes := chunks{}
			for i := step; i < 8000; i += 2 { // A pattern that even strides would misjudge.
				changes[id(i)] = nil
			}
			delete(changes, id(1))
			if step == 1 {
				fillZone(t, log, zoneA, chunks{}, 9000, 9900, 1)
			}
			write(t, log, zoneA, changes)
			settle()
		}

		require.NoError(t, log.Close())
		var used, dead int64
		for _, s := range seen[0] {
			require.InDelta(t, 0.5, float64(s.Dead)/float64(s.Used), 0.12)
			used, dead = used+s.Used, dead+s.Dead
		}
		require.InDelta(t, 0.5, float64(dead)/float64(used), 0.04)
		survivors := 0
		for _, candidates := range seen {
			for _, s := range candidates {
				if s.Reorganized {
					survivors++
					require.GreaterOrEqual(t, s.Created.Sub(loaded), time.Hour)
					require.WithinDuration(t, loaded, s.Ages[len(s.Ages)-1].Written, 10*time.Minute, "they keep their age")
				}
			}
		}
		require.Positive(t, survivors)
	})
}

func TestSmallWritesAndSurvivorsArePackedIntoFewSegments(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		options, want := small(), chunks{}
		options.Mode = chunklog.SecondaryOnly
		log := open(t, newDevice(t), options, zoneA)
		for i := range 160 {
			fillZone(t, log, zoneA, want, i, i+1, 1)
		}
		require.Equal(t, 10, log.Zones()[0].Segments, "a block for each write")
		settle()
		require.Equal(t, 3, log.Zones()[0].Segments)
		requireChunks(t, log, zoneA, want)
	})
}

func TestChunksBeyondTheZoneSizeRaiseItsBudget(t *testing.T) {
	device, want := newDevice(t), chunks{}
	log := open(t, device, small(), zoneA)
	for revision := range uint64(6) {
		want[id(0)] = noise(revision, 5*mib)
		write(t, log, zoneA, chunks{id(0): want[id(0)]})
		fillZone(t, log, zoneA, want, 1, 3000, revision+1)
	}
	require.Less(t, log.Zones()[0].UsedBytes, int64(24*mib))
	require.NoError(t, log.Close())
	log = open(t, device, small())
	fillZone(t, log, zoneA, want, 1, 3000, 9)
	requireChunks(t, log, zoneA, want)
}

func TestChunkDeletedWhileItsSegmentIsRewrittenStaysDeleted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device, want := newDevice(t), chunks{}
		log := open(t, device, small(), zoneA)
		fillZone(t, log, zoneA, want, 0, 600, 1)
		for i := 0; i < 600; i += 2 {
			fillZone(t, log, zoneA, want, i, i+1, 0)
		}
		rewriting, release := make(chan struct{}, 1), make(chan struct{})
		device.Intercept(func(call memory.Call) error {
			if call.Op == memory.Read && call.Log == secondaryA {
				select {
				case rewriting <- struct{}{}:
				default:
				}
				<-release
			}
			return nil
		})
		<-rewriting
		fillZone(t, log, zoneA, want, 0, 590, 0)
		close(release)
		synctest.Wait()
		require.Positive(t, log.Stats().RewrittenBytes)
		requireChunks(t, open(t, device.Crash(1), small()), zoneA, want)
	})
}

func TestSpaceComesBackAfterDeletesWhichLeaveNoTombstones(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device, options, want := newDevice(t), small(), chunks{}
		options.PrimaryLogSize = 8 * mib
		log := open(t, device, options, zoneA)
		empty := device.Used()
		for i := range 900 {
			fillZone(t, log, zoneA, want, i, i+1, 1)
		}
		fillZone(t, log, zoneA, want, 0, 800, 0)
		settle()
		require.Less(t, log.Zones()[0].ReservedBytes, int64(200*kib))
		requireChunks(t, open(t, device.Crash(1), options), zoneA, want)

		fillZone(t, log, zoneA, want, 800, 900, 0)
		require.NoError(t, log.Close()) // What is due is remembered.
		log = open(t, device, options)
		settle()
		require.Zero(t, log.Zones()[0].ReservedBytes)
		require.LessOrEqual(t, device.Used(), empty+16*kib)
		forbidIO(t, device, time.Hour)

		after := device.Clone()
		log = open(t, after, options)
		forbidIO(t, after, time.Hour)
		requireChunks(t, log, zoneA, chunks{})
	})
}

func TestFullZoneWithNothingDeadIsNeverRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device, options := newDevice(t), small()
		options.ZoneSize, options.SegmentSize = 4*mib, 512*kib
		log := open(t, device, options, zoneA)
		fillZone(t, log, zoneA, chunks{}, 0, 4000, 1)
		settle()
		require.Zero(t, log.Stats().Reorganizations)
		forbidIO(t, device, time.Hour)
	})
}

func TestRecoveryStopsAPassAndKeepsOthersOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device, want := newDevice(t), chunks{}
		log := open(t, device, small(), zoneA)
		fillZone(t, log, zoneA, want, 0, 900, 1)
		fillZone(t, log, zoneA, want, 0, 800, 0)
		release := hold(device, memory.Read)
		settle()
		before := log.Zones()[0].UsedBytes

		var recovery sync.WaitGroup
		found := chunks{}
		recovery.Go(func() {
			assert.NoError(t, log.Recover(t.Context(), zoneA, func(c chunklog.Chunk) error {
				time.Sleep(time.Second)
				assert.Equal(t, before, log.Zones()[0].UsedBytes)
				found[c.ID] = bytes.Clone(c.Value)
				return nil
			}))
		})
		synctest.Wait()
		release()
		recovery.Wait()
		require.True(t, maps.EqualFunc(want, found, bytes.Equal))
		settle()
		require.Less(t, log.Zones()[0].UsedBytes, before/4)
		require.Zero(t, log.Stats().ReorganizationErrors)
	})
}

func TestFailingReorganizationIsReportedAndRetried(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var logged strings.Builder
		device, options, want := newDevice(t), small(), chunks{}
		options.Logger = slog.New(slog.NewTextHandler(&logged, nil))
		log := open(t, device, options, zoneA)
		fillZone(t, log, zoneA, want, 0, 900, 1)
		unreadable := errors.New("medium error")
		device.Intercept(func(call memory.Call) error {
			if call.Op == memory.Read {
				return unreadable
			}
			return nil
		})
		var err error
		for i := 0; err == nil; i++ {
			require.Less(t, i, 1000)
			var batch chunklog.Batch
			batch.Put(id(0), want[id(0)])
			_, err = log.Append(t.Context(), zoneA, &batch)
		}
		require.ErrorIs(t, err, unreadable)
		fillZone(t, log, zoneA, want, 0, 10, 0)
		time.Sleep(time.Hour)
		require.ErrorIs(t, log.Health(), unreadable)
		require.ErrorIs(t, log.Zones()[0].Err, unreadable)
		require.InDelta(t, 15, log.Stats().ReorganizationErrors, 5)
		require.Contains(t, logged.String(), `level=ERROR msg="reorganization failed" zone=0001000000000001`)

		device.Intercept(nil)
		time.Sleep(time.Hour)
		require.NoError(t, log.Health())
		fillZone(t, log, zoneA, want, 0, 900, 2)
		requireChunks(t, log, zoneA, want)
	})
}

func TestSelectorThatPicksNoCandidateHarmsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		options, want := small(), chunks{}
		options.Selector = selectorFunc(func(c []core.SegmentStats) int { return len(c) })
		log := open(t, newDevice(t), options, zoneA)
		fillZone(t, log, zoneA, want, 0, 900, 1)
		fillZone(t, log, zoneA, want, 0, 800, 0)
		settle()
		require.ErrorContains(t, log.Health(), "the selector picked index")
		requireChunks(t, log, zoneA, want)
	})
}

func TestPassThatFailedOnceIsTriedAgainWithNothingLeftToFree(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := newDevice(t)
		log := open(t, device, small(), zoneA)
		fillZone(t, log, zoneA, chunks{}, 0, 900, 1)
		fillZone(t, log, zoneA, chunks{}, 0, 800, 0)
		device.Intercept(func(call memory.Call) error {
			if call.Op == memory.Create {
				device.Intercept(nil)
				return errors.New("too many open files")
			}
			return nil
		})
		settle()
		require.EqualValues(t, 1, log.Stats().ReorganizationErrors)
		require.NoError(t, log.Health())
	})
}

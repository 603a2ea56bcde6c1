package crashsim

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

var floods = flag.Uint64("floods", 240/slowdown, "run this many floods")

const (
	mostFloodZones = 4
	// floodChunks fill a zone's log to well beyond its budget.
	floodChunks = 2400
	floodValue  = 1000
)

// mishap is what happens to a log in the middle of a flood.
type mishap int

const (
	noMishap mishap = iota
	zoneIsDropped
	logIsClosed
	diskFills
	writeFails
	// readsFail makes reorganization fail.
	readsFail
)

// mishaps are taken in turn. Their number has no factor in common with that of the modes.
var mishaps = []mishap{
	noMishap, zoneIsDropped, noMishap, logIsClosed, noMishap, diskFills, noMishap, writeFails, noMishap, readsFail,
}

// flood runs one writer for each zone, all faster than the disk, and recoveries beside
// them. So the writers meet every kind of wait: for the write buffer, for flushes, and
// for reorganizations that are busy with other zones or kept away by a recovery.
type flood struct {
	watchdog
	mishap mishap
	zones  int
	disk   *memory.Device
	log    *chunklog.Log
}

func floodZone(n int) core.ZoneID { return core.NewZoneID(1, uint32(n+1)) }

func (s scenario) flood() (stats chunklog.Stats, err error) {
	f := &flood{watchdog: watchdog{scenario: s}, mishap: mishaps[s.seed%uint64(len(mishaps))]}
	random := rand.New(rand.NewPCG(s.seed, 4))
	// With a single zone, no other zone's signals make up for one that is lost.
	f.zones = 1 + random.IntN(mostFloodZones)
	if err := f.open(random); err != nil {
		return stats, err
	}

	errs := make([]error, 2*f.zones+1)
	var writers, others sync.WaitGroup
	var written atomic.Bool
	recovered := random.IntN(f.zones + 1)
	for n := range f.zones {
		writing, reading := rand.New(rand.NewPCG(random.Uint64(), 0)), rand.New(rand.NewPCG(random.Uint64(), 0))
		writers.Go(func() { errs[2*n] = f.write(floodZone(n), writing) })
		if n < recovered {
			others.Go(func() { errs[2*n+1] = f.recoverUntil(&written, floodZone(n), reading) })
		}
	}
	delay := time.Duration(random.Int64N(int64(20 * longestCall)))
	others.Go(func() { errs[2*f.zones] = f.causeMishap(delay) })
	writers.Wait()
	written.Store(true)
	others.Wait()

	errs = append(errs, f.close())
	return f.log.Stats(), errors.Join(append(slices.DeleteFunc(errs, f.expects), f.check())...)
}

func (f *flood) open(random *rand.Rand) (err error) {
	defer f.time("opening")()
	if f.disk, err = memory.New(memory.Options{BlockSize: f.scenario.blockSize}); err != nil {
		return err
	}
	options := f.scenario.options(random)
	options.SegmentSize, options.WriteBufferSize = 128*kib, []int64{256 * kib, mib, 2 * mib}[random.IntN(3)]
	device := (&pacer{seed: f.scenario.seed, pacesReads: true}).wrap(f.disk)
	if f.log, err = chunklog.Open(ctx, device, options); err != nil {
		return err
	}
	f.watch(f.log)
	for n := range f.zones {
		err = errors.Join(err, f.log.CreateZone(floodZone(n), nil))
	}
	return err
}

// write fills a zone. If it only adds chunks, no garbage ever starts a pass that
// would wake a forgotten writer by chance.
func (f *flood) write(zone core.ZoneID, random *rand.Rand) error {
	distinct := floodChunks
	if random.IntN(3) == 0 {
		distinct = 700
	}
	var batch chunklog.Batch
	for i := 0; i < floodChunks; {
		batch.Reset()
		for end := min(i+1+random.IntN(120), floodChunks); i < end; i++ {
			batch.Put(core.NewChunkID(1, core.LocalID(1+i%distinct)), noise[i:][:floodValue])
		}
		if err := f.append(zone, &batch, i == floodChunks || random.IntN(20) == 0); err != nil {
			return err
		}
	}
	if f.mishap != noMishap {
		return nil
	}
	found, err := f.recoverZone(zone, 0)
	if err == nil && found != distinct {
		err = fmt.Errorf("%w: zone %v has %d chunks, want %d", errViolation, zone, found, distinct)
	}
	return err
}

func (f *flood) append(zone core.ZoneID, batch *chunklog.Batch, wait bool) error {
	done := f.time("an append")
	position, err := f.log.Append(ctx, zone, batch)
	done()
	if err != nil || !wait {
		return err
	}
	defer f.time("a wait")()
	return f.log.Wait(ctx, position)
}

func (f *flood) recoverUntil(written *atomic.Bool, zone core.ZoneID, random *rand.Rand) error {
	for !written.Load() {
		pause := time.Duration(random.Int64N(int64(10 * longestCall)))
		if _, err := f.recoverZone(zone, pause); !f.expects(err) {
			return err
		}
		time.Sleep(time.Duration(random.Int64N(int64(10 * longestCall)))) // Reorganization gets its turn.
	}
	return nil
}

// recoverZone counts a zone's chunks, and pauses at the first.
func (f *flood) recoverZone(zone core.ZoneID, pause time.Duration) (chunks int, err error) {
	defer f.time("a recovery")()
	err = f.log.Recover(ctx, zone, func(chunklog.Chunk) error {
		if chunks == 0 {
			time.Sleep(pause)
		}
		chunks++
		return nil
	})
	return chunks, err
}

func (f *flood) causeMishap(delay time.Duration) error {
	time.Sleep(delay)
	switch f.mishap {
	case zoneIsDropped:
		defer f.time("a drop")()
		return f.log.DropZone(floodZone(0))
	case logIsClosed:
		return f.close()
	case diskFills:
		f.disk.SetCapacity(f.disk.Used())
	case writeFails:
		f.failCalls(func(call memory.Call) bool { return call.Op == memory.Write })
	case readsFail:
		f.failCalls(func(call memory.Call) bool { return call.Op == memory.Read && strings.Contains(call.Log, ".ver") })
	case noMishap:
	}
	return nil
}

func (f *flood) failCalls(match func(memory.Call) bool) {
	f.disk.Intercept(func(call memory.Call) error {
		if match(call) {
			return errInjected
		}
		return nil
	})
}

func (f *flood) close() error {
	defer f.time("closing")()
	return f.log.Close()
}

// expects reports whether an operation may end with an error, given the mishap.
func (f *flood) expects(err error) bool {
	switch f.mishap {
	case zoneIsDropped:
		return err == nil || errors.Is(err, core.ErrNotFound)
	case logIsClosed:
		return err == nil || errors.Is(err, core.ErrClosed)
	case diskFills:
		return err == nil || isFull(err)
	case writeFails, readsFail:
		return err == nil || errors.Is(err, errInjected)
	default:
		return err == nil
	}
}

func TestFloodOfWritesEndsWhateverHappensMeanwhile(t *testing.T) {
	var bufferWaits, zoneWaits atomic.Int64
	eachSeed(t, func(done uint64) bool { return done < *floods }, func(s scenario) error {
		stats, err := s.flood()
		bufferWaits.Add(stats.Stalls)
		zoneWaits.Add(stats.ReorganizationWaits)
		return err
	})
	t.Logf("%d waits for the write buffer, %d for reorganization", bufferWaits.Load(), zoneWaits.Load())
	if *onlySeed == 0 && !t.Failed() {
		require.Positive(t, bufferWaits.Load(), "no writer waited for the write buffer")
		require.Positive(t, zoneWaits.Load(), "no writer waited for reorganization")
	}
}

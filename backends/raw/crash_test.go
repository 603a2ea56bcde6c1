package raw_test

import (
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
	"github.com/ramkeep/ramkeep/backends/internal/testenv"
	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/backends/raw"
	"github.com/ramkeep/ramkeep/core"
)

var seeds = flag.Uint64("seeds", defaultSeeds(), "how many workloads lose power at each of their writes and syncs")

func defaultSeeds() uint64 {
	if testenv.Race {
		return 1 // The workload has one goroutine.
	}
	return 6
}

const sector = 512

// modelLog is what the contract lets a power loss leave of a log. Each write
// stamps its sectors with a number of its own.
type modelLog struct {
	handle core.Log
	// now has the stamp of each sector.
	now []uint64
	// sizes and stamps are all that the log has had since it was last synced.
	sizes    []int
	stamps   map[int][]uint64
	optional bool
}

func (m *modelLog) synced() {
	m.sizes, m.stamps, m.optional = []int{len(m.now)}, map[int][]uint64{}, false
	for at, stamp := range m.now {
		m.stamps[at] = []uint64{stamp}
	}
}

// simulation is a random workload that loses power before each write and sync.
type simulation struct {
	t       *testing.T
	random  *rand.Rand
	disk    *memory.Device
	device  *raw.Device
	logs    map[string]*modelLog
	stamp   uint64
	scratch []byte
	cuts    int
}

func TestPowerLossAtEveryWriteAndSync(t *testing.T) {
	t.Parallel()
	cuts := 0
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			// The index gets two pages, and both it and the device fill up.
			s := &simulation{
				t: t, random: rand.New(rand.NewPCG(seed, 0)), disk: newDisk(t, raw.MinSize+64<<10, sector),
				logs: map[string]*modelLog{}, scratch: contract.AlignedBuffer(raw.MinSize),
			}
			s.restart(s.disk)
			for range 400 {
				s.step()
			}
			cuts += s.cuts
		})
	}
	t.Log(cuts, "power losses")
}

// restart goes on with what is on a disk, which may lose power while it is repaired.
func (s *simulation) restart(disk *memory.Device) {
	disk.Intercept(func(call memory.Call) error {
		if call.Op == memory.Write || call.Op == memory.Sync {
			s.cuts++
			s.verify(mustOpen(s.t, disk.Crash(s.random.Uint64())))
		}
		return nil
	})
	s.disk, s.device = disk, mustOpen(s.t, disk)
	found := s.verify(s.device)
	maps.DeleteFunc(s.logs, func(name string, _ *modelLog) bool { return found[name] == nil })
	for name, m := range s.logs {
		var err error
		m.handle, err = s.device.Open(name)
		require.NoError(s.t, err)
		m.now = found[name]
		m.synced()
	}
}

func (s *simulation) step() {
	name := fmt.Sprint("log-", s.random.IntN(40))
	m := s.logs[name]
	switch choice := s.random.IntN(100); {
	case m == nil:
		handle, err := s.device.Create(name)
		if !errors.Is(err, core.ErrNoSpace) {
			require.NoError(s.t, err)
			s.logs[name] = &modelLog{handle: handle, sizes: []int{0}, stamps: map[int][]uint64{}, optional: true}
		}
	case choice < 25 || len(m.now) == 0:
		s.resize(m, s.random.IntN(16))
	case choice < 75:
		size := len(m.now) * sector / block
		at := s.random.IntN(size)
		s.write(m, at, 1+s.random.IntN(min(size-at, 3)))
	case choice < 92:
		s.sync(m)
	case choice < 97:
		m.optional = true
		require.NoError(s.t, errors.Join(m.handle.Close(), s.device.Remove(name)))
		delete(s.logs, name)
	default:
		s.crashWithin(m)
	}
}

func (s *simulation) resize(m *modelLog, blocks int) {
	if err := m.handle.Resize(int64(blocks * block)); !errors.Is(err, core.ErrNoSpace) {
		require.NoError(s.t, err)
		size := blocks * block / sector
		for at := len(m.now); at < size; at++ {
			m.now, m.stamps[at] = append(m.now, 0), append(m.stamps[at], 0)
		}
		m.now, m.sizes = m.now[:size], append(m.sizes, size)
	}
}

func (s *simulation) write(m *modelLog, first, blocks int) {
	s.stamp++
	p := contract.AlignedBuffer(blocks * block)
	for off := 0; off < len(p); off += sector {
		at := (first*block + off) / sector
		m.now[at], m.stamps[at] = s.stamp, append(m.stamps[at], s.stamp)
		binary.LittleEndian.PutUint64(p[off:], s.stamp)
	}
	_, err := m.handle.WriteAt(p, int64(first*block))
	require.NoError(s.t, err)
}

func (s *simulation) sync(m *modelLog) {
	require.NoError(s.t, m.handle.Sync())
	m.synced()
}

// crashWithin ends the run in the middle of a Sync, by a power loss or a kill.
func (s *simulation) crashWithin(m *modelLog) {
	calls := s.random.IntN(5)
	s.disk.Intercept(func(memory.Call) error {
		if calls--; calls < 0 {
			return errors.New("stopped")
		}
		return nil
	})
	if m.handle.Sync() == nil {
		m.synced()
	}
	if s.random.IntN(3) == 0 {
		s.restart(s.disk.Clone())
	} else {
		s.restart(s.disk.Crash(s.random.Uint64()))
	}
}

// verify compares a device with the model, and returns the stamps of its logs.
func (s *simulation) verify(d *raw.Device) map[string][]uint64 {
	require.Empty(s.t, d.Damage(), "a torn write is no damage")
	names, err := d.List()
	require.NoError(s.t, err)
	found := map[string][]uint64{}
	for _, name := range names {
		m := s.logs[name]
		require.NotNil(s.t, m, "%s is back", name)
		found[name] = s.stampsOf(d, name)
		if !slices.Contains(m.sizes, len(found[name])) {
			s.t.Fatalf("%s has %d sectors: want one of %d", name, len(found[name]), m.sizes)
		}
		for at, stamp := range found[name] {
			if !slices.Contains(m.stamps[at], stamp) {
				s.t.Fatalf("sector %d of %s holds write %d: want one of %d", at, name, stamp, m.stamps[at])
			}
		}
	}
	for name, m := range s.logs {
		require.True(s.t, m.optional || found[name] != nil, "%s is gone", name)
	}
	return found
}

func (s *simulation) stampsOf(d *raw.Device, name string) []uint64 {
	log, err := d.Open(name)
	require.NoError(s.t, err)
	p := s.scratch[:log.Size()]
	_, err = log.ReadAt(p, 0)
	require.NoError(s.t, errors.Join(err, log.Close()))
	stamps := make([]uint64, len(p)/sector)
	for i := range stamps {
		stamps[i] = binary.LittleEndian.Uint64(p[i*sector:])
	}
	return stamps
}

func TestPowerLossWhileFormattingLeavesTheOldStoreOrTheNewOrNone(t *testing.T) {
	disk := newDisk(t, raw.MinSize, sector)
	d := mustOpen(t, disk)
	log := create(t, d, "old", 1)
	write(t, log, 0, 1)
	require.NoError(t, errors.Join(log.Close(), d.Close()))

	outcomes := map[string]bool{}
	disk.Intercept(func(memory.Call) error {
		for seed := range uint64(16) {
			switch d, err := openOn(disk.Crash(seed)); {
			case errors.Is(err, raw.ErrNotFormatted), errors.As(err, new(*core.DamageError)):
				outcomes["none"] = true
			case len(contents(t, d)) == 0:
				outcomes["new"] = true
			default:
				require.Equal(t, map[string][]byte{"old": blocks(1)}, contents(t, d))
				outcomes["old"] = true
			}
		}
		return nil
	})
	image, err := disk.Open("image")
	require.NoError(t, err)
	require.NoError(t, raw.FormatImage(image, sector))
	require.Len(t, outcomes, 3)
}

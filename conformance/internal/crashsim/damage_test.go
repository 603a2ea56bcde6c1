package crashsim

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
	"unsafe"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/core/chunklog/inspect"
)

// harm is one way to damage a log. It returns the log's new bytes, or nil to delete it.
type harm struct {
	name   string
	change func([]byte) []byte
}

// harms returns the ways to damage a log: for each block that holds anything, a
// flipped bit, zeros, a cut, and another block's bytes.
func harms(log []byte, block int, random *rand.Rand) []harm {
	all := []harm{
		{"deleted", func([]byte) []byte { return nil }},
		{"zeroed", func(b []byte) []byte { clear(b); return b }},
	}
	for at := 0; at < len(log); at += block {
		if !slices.ContainsFunc(log[at:at+block], func(b byte) bool { return b != 0 }) {
			continue
		}
		bit, from := random.IntN(8*[]int{64, 512, block}[random.IntN(3)]), random.IntN(len(log)/block)*block
		all = append(all,
			harm{fmt.Sprint("bit ", 8*at+bit, " flipped"), func(b []byte) []byte { b[at+bit/8] ^= 1 << (bit % 8); return b }},
			harm{fmt.Sprint("block zeroed at ", at), func(b []byte) []byte { clear(b[at : at+block]); return b }},
			harm{fmt.Sprint("cut off at ", at), func(b []byte) []byte { return b[:at] }},
			harm{fmt.Sprint("block at ", from, " copied to ", at), func(b []byte) []byte { copy(b[at:at+block], b[from:]); return b }},
		)
	}
	return all
}

func readLog(disk *memory.Device, name string) ([]byte, error) {
	log, err := disk.Open(name)
	if err != nil {
		return nil, err
	}
	b := make([]byte, log.Size()+64*kib)
	b = b[-uintptr(unsafe.Pointer(&b[0]))%(64*kib):][:log.Size()]
	_, err = log.ReadAt(b, 0)
	return b, errors.Join(err, log.Close())
}

func (h harm) do(disk *memory.Device, name string) error {
	b, err := readLog(disk, name)
	if b = h.change(b); err != nil || b == nil {
		return errors.Join(err, disk.Remove(name))
	}
	log, err := disk.Open(name)
	if err != nil {
		return err
	}
	resized := log.Resize(int64(len(b)))
	_, err = log.WriteAt(b, 0)
	return errors.Join(resized, err, log.Sync(), log.Close())
}

// damageEverywhere harms each log of a store that was closed, or that crashed once the
// manifest had witnessed its last write.
func (s scenario) damageEverywhere() error {
	s.onRaw, s.asNode, s.async, s.heavy = false, false, false, false
	disk, err := s.newDisk()
	if err != nil {
		return err
	}
	var victim wreck
	l, random, limit := s.newLife(s.seed, disk, histories{}), rand.New(rand.NewPCG(s.seed, 4)), steps(150)
	l.more = func() bool {
		if limit() {
			return true
		}
		time.Sleep(time.Second)
		victim = l.crash(memory.Call{}, random, 2)
		return false
	}
	if err := l.run(); err != nil {
		return err
	}
	if s.seed%2 == 0 {
		victim = l.crash(memory.Call{}, random, 1)
	}
	want, _, err := s.openAndRead(victim.disk.Clone())
	if err != nil {
		return err
	}

	names, err := victim.disk.List()
	if err != nil {
		return err
	}
	for _, name := range names {
		log, err := readLog(victim.disk, name)
		if err != nil {
			return err
		}
		all := harms(log, s.blockSize, random)
		for i := 0; i < len(all); i += slowdown {
			disk := victim.disk.Clone()
			if err := all[i].do(disk, name); err != nil {
				return err
			}
			if err := s.judge(disk, name, want, victim.allowed); err != nil {
				return fmt.Errorf("log %s, %s: %w", name, all[i].name, err)
			}
		}
	}
	return nil
}

func (s scenario) openAndRead(disk *memory.Device) (sound map[core.ZoneID]content, damaged map[core.ZoneID]error, err error) {
	log, err := chunklog.Open(ctx, disk, s.options(rand.New(rand.NewPCG(1, 1))))
	if err != nil {
		return nil, nil, err
	}
	sound, damaged = map[core.ZoneID]content{}, map[core.ZoneID]error{}
	for _, zone := range log.Zones() {
		if chunks, err := readZone(log, zone.ID); err == nil {
			sound[zone.ID] = chunks
		} else {
			damaged[zone.ID] = err
		}
	}
	return sound, damaged, log.Close()
}

// judge checks a store with one harmed log: each zone gives the right chunks or names
// the damage, at this start and the next, and a salvage says no less.
func (s scenario) judge(disk *memory.Device, harmed string, want map[core.ZoneID]content, past histories) error {
	reports, err := salvageAll(disk.Clone(), want, past)
	if err != nil {
		return fmt.Errorf("salvage: %w", err)
	}
	for start := range 2 {
		sound, damaged, err := s.openAndRead(disk)
		if err != nil {
			return err
		}
		for zone, chunks := range want {
			report, failure := reports[zone], damaged[zone]
			damage, named := errors.AsType[*core.DamageError](failure)
			switch {
			case failure == nil && !maps.Equal(chunks, sound[zone]), failure == nil && sound[zone] == nil:
				return fmt.Errorf("%w at start %d: zone %v has wrong chunks", errViolation, start, zone)
			case failure == nil && (report.Doubtful || len(report.Lost) > 0):
				return fmt.Errorf("zone %v is whole, but the salvage reports %+v", zone, report)
			case failure == nil:
			case !named || !strings.Contains(failure.Error(), zone.String()):
				return fmt.Errorf("the error does not name zone, log and offset: %w", failure)
			case harmed != "primary" && !strings.HasPrefix(harmed, zone.String()):
				return fmt.Errorf("the damage has spread: %w", failure)
			case strings.TrimRight(damage.Log, "01") != strings.TrimRight(harmed, "01"):
				return fmt.Errorf("the error names the wrong log: %w", failure)
			case len(report.Damage) == 0:
				return fmt.Errorf("the salvage missed: %w", failure)
			}
		}
	}
	return nil
}

// salvageAll checks that a salvage only reads, and that its reports are true.
func salvageAll(disk *memory.Device, want map[core.ZoneID]content, past histories) (reports map[core.ZoneID]inspect.Report, err error) {
	disk.Intercept(func(call memory.Call) error {
		if changes(call) {
			panic(fmt.Sprintf("inspecting made the call %+v", call))
		}
		return nil
	})
	store, err := inspect.Open(ctx, disk)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, store.Close(), disk.Close()) }()
	reports = map[core.ZoneID]inspect.Report{}
	for zone, chunks := range want {
		found := content{}
		report, err := store.Read(ctx, zone, func(c chunklog.Chunk) error {
			found[c.ID] = digestOf(c.Value)
			return nil
		})
		if err != nil {
			return nil, err
		}
		for id, value := range found {
			if value != chunks[id] && (!report.Doubtful || !past[zone].had(id, value)) {
				return nil, fmt.Errorf("%w: chunk %v has a wrong value", errViolation, id)
			}
		}
		for id := range chunks {
			lost := slices.ContainsFunc(report.Lost, func(r inspect.Range) bool { return r.First <= id && id <= r.Last })
			if found[id] == 0 && !lost && !report.Doubtful {
				return nil, fmt.Errorf("%w: chunk %v is missing, and not reported", errViolation, id)
			}
		}
		reports[zone] = report
	}
	return reports, nil
}

func TestDamageAnywhereGivesTheRightDataOrNamesItsPlace(t *testing.T) {
	eachSeed(t, func(done uint64) bool { return done < uint64(*points/3000) }, scenario.damageEverywhere)
}

package crashsim

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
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
	// unreadable, in place of a change, is 1 plus the offset of a bad sector.
	unreadable int64
}

// harms returns the ways to damage a log: for each block that holds anything, a
// flipped bit, zeros, a bad sector, a cut, and another block's bytes.
func harms(log []byte, block int, random *rand.Rand) []harm {
	all := []harm{
		{name: "deleted", change: func([]byte) []byte { return nil }},
		{name: "zeroed", change: func(b []byte) []byte { clear(b); return b }},
	}
	for at := 0; at < len(log); at += block {
		if !slices.ContainsFunc(log[at:at+block], func(b byte) bool { return b != 0 }) {
			continue
		}
		bit, from := random.IntN(8*[]int{64, 512, block}[random.IntN(3)]), random.IntN(len(log)/block)*block
		all = append(all,
			harm{name: fmt.Sprint("bit ", 8*at+bit, " flipped"), change: func(b []byte) []byte { b[at+bit/8] ^= 1 << (bit % 8); return b }},
			harm{name: fmt.Sprint("block zeroed at ", at), change: func(b []byte) []byte { clear(b[at : at+block]); return b }},
			harm{name: fmt.Sprint("unreadable at ", at), unreadable: int64(at) + 1},
			harm{name: fmt.Sprint("cut off at ", at), change: func(b []byte) []byte { return b[:at] }},
			harm{name: fmt.Sprint("block at ", from, " copied to ", at), change: func(b []byte) []byte { copy(b[at:at+block], b[from:]); return b }},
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

// haunt makes the reads of a bad sector fail, until it is written or cut off. It also
// tells of each call that changes the disk.
func (h harm) haunt(disk *memory.Device, name string, onChange func(memory.Call)) {
	var mended atomic.Bool
	disk.Intercept(func(call memory.Call) error {
		hit := call.Log == name && call.Offset < h.unreadable && h.unreadable <= call.Offset+call.Length
		if changes(call) {
			onChange(call)
			if hit && call.Op == memory.Write || call.Log == name && call.Op == memory.Resize && call.Length < h.unreadable {
				mended.Store(true)
			}
		} else if hit && !mended.Load() {
			return errInjected
		}
		return nil
	})
}

func (h harm) do(disk *memory.Device, name string) error {
	if h.change == nil {
		return nil
	}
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
	s.onRaw, s.asNode, s.async, s.tight = false, false, false, false
	disk, err := s.newDisk()
	if err != nil {
		return err
	}
	var victim wreck
	var early []wreck // Right after the list of zones has changed.
	zones := 0
	l, random, limit := s.newLife(s.seed, disk, histories{}), rand.New(rand.NewPCG(s.seed, 4)), steps(150)
	l.more = func() bool {
		if now := len(l.model.snapshot()); now != zones {
			zones, early = now, append(early, l.crash(memory.Call{}, random, 2))
		}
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
	for _, w := range early {
		if err := s.harmEach(w, "manifest", random); err != nil {
			return err
		}
	}
	return s.harmEach(victim, "", random)
}

// harmEach tries every harm on every log whose name has a prefix.
func (s scenario) harmEach(victim wreck, prefix string, random *rand.Rand) error {
	want, _, err := s.openAndRead(victim.disk.Clone())
	if err != nil {
		return err
	}

	names, err := victim.disk.List()
	if err != nil {
		return err
	}
	for _, name := range names {
		if !strings.HasPrefix(name, prefix) {
			continue
		}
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
			if err := s.judge(disk, all[i], name, want, victim.allowed); err != nil {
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
func (s scenario) judge(disk *memory.Device, h harm, harmed string, want map[core.ZoneID]content, past histories) error {
	reports, err := h.salvageAll(disk.Clone(), harmed, want, past)
	if err != nil {
		return fmt.Errorf("salvage: %w", err)
	}
	h.haunt(disk, harmed, func(memory.Call) {})
	for start := range 2 {
		sound, damaged, err := s.openAndRead(disk)
		if harmed == "primary" && errors.Is(err, errInjected) {
			break // The start refuses to overwrite it.
		} else if err != nil {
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
	later, err := h.salvageAll(disk.Clone(), harmed, want, past)
	for zone, report := range later {
		if harmed == "primary" && report.Chunks < reports[zone].Chunks {
			return fmt.Errorf("starting has cost zone %v chunks that could be salvaged: %+v, then %+v", zone, reports[zone], report)
		}
	}
	return err
}

// salvageAll checks that a salvage only reads, and that its reports are true.
func (h harm) salvageAll(disk *memory.Device, harmed string, want map[core.ZoneID]content, past histories) (reports map[core.ZoneID]inspect.Report, err error) {
	h.haunt(disk, harmed, func(call memory.Call) { panic(fmt.Sprintf("inspecting made the call %+v", call)) })
	dataHarmed := harmed == "primary" || strings.HasSuffix(harmed, ".sec")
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
			lost := slices.ContainsFunc(report.Lost, func(r core.Range) bool { return r.First <= id && id <= r.Last })
			if found[id] == 0 && (!dataHarmed || !lost && !report.Doubtful) {
				return nil, fmt.Errorf("%w: chunk %v is missing, and not reported", errViolation, id)
			}
		}
		reports[zone] = report
	}
	return reports, nil
}

func TestDamageAnywhereGivesTheRightDataOrNamesItsPlace(t *testing.T) {
	eachSeed(t, func(done uint64) bool { return done < uint64(*points/6000) }, scenario.damageEverywhere)
}

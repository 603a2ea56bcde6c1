package crashsim

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/backends/raw"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication"
	"github.com/ramkeep/ramkeep/selection"
)

var (
	errViolation = errors.New("a guarantee is broken")

	selectors = []func() core.SegmentSelector{
		selection.Basic,
		func() core.SegmentSelector { return selection.Timestamp(time.Second) },
		func() core.SegmentSelector { return selection.Random(1) },
		func() core.SegmentSelector { return selection.CostBenefit(selection.RAMCloud) },
	}
)

// combinations is how many seeds in a row cover every selector with every logging
// mode and durability.
const combinations = 4 * 3 * 2

// scenario is all that a seed decides beside the operations.
type scenario struct {
	seed     uint64
	selector int
	mode     chunklog.Mode
	async    bool
	// onRaw puts the raw backend between the engine and what loses power, and
	// asNode a master above the engine.
	onRaw, asNode bool
	// heavy overwrites much, and tight fills the disk now and then.
	heavy, tight bool
	blockSize    int
}

func newScenario(seed uint64) scenario {
	s := scenario{seed: seed, mode: chunklog.Mode(seed % 3), async: seed/3%2 == 1, selector: int(seed / 6 % 4), blockSize: 4 * kib}
	s.onRaw, s.asNode, s.heavy, s.tight = seed%5 == 0, seed%7 < 2, seed%11 < 3, seed%5 == 1
	if seed%13 == 0 && !s.onRaw {
		s.blockSize = 16 * kib
	}
	return s
}

func (s scenario) String() string {
	return fmt.Sprintf("-seed %d (selector %d, mode %d, async %t, raw %t, node %t)", s.seed, s.selector, s.mode, s.async, s.onRaw, s.asNode)
}

// options varies from one start to the next, as far as that is allowed.
func (s scenario) options(random *rand.Rand) chunklog.Options {
	return chunklog.Options{
		ZoneSize: mib, SegmentSize: 64 * kib, PrimaryLogSize: 256 * kib, Mode: s.mode, Selector: selectors[s.selector](),
		WriteBufferSize:     []int64{64 * kib, 100_000, 256 * kib}[random.IntN(3)],
		SecondaryBufferSize: []int64{4 * kib, 16 * kib}[random.IntN(2)],
		ScrubInterval:       7 * time.Second,
		ScrubRate:           mib,
		Checksums:           random.IntN(2) == 0,
		Timestamps:          random.IntN(2) == 0,
		Rand:                rand.NewChaCha8([32]byte(noise[random.IntN(kib*kib-32):])),
	}
}

// grace is how soon a write that nobody waits for must be durable.
func (s scenario) grace() time.Duration {
	if s.mode == chunklog.NoPrimaryLog {
		return 11 * time.Second // The zone must go idle.
	}
	return 100*time.Millisecond + 400*longestCall
}

const imageName = "image"

// newDisk returns the empty hardware.
func (s scenario) newDisk() (*memory.Device, error) {
	disk, err := memory.New(memory.Options{BlockSize: s.blockSize})
	if err != nil || !s.onRaw {
		return disk, err
	}
	image, err := disk.Create(imageName)
	if err != nil {
		return nil, err
	}
	return disk, errors.Join(image.Resize(32*mib), raw.FormatImage(image, s.blockSize), image.Sync(), image.Close())
}

// attach returns the device that the engine sees.
func (s scenario) attach(disk *memory.Device) (core.Device, error) {
	if !s.onRaw {
		return disk, nil
	}
	image, err := disk.Open(imageName)
	if err != nil {
		return nil, err
	}
	return raw.OpenImage(image)
}

// life is one run of a system, from its start to its close.
type life struct {
	scenario
	seed  uint64
	disk  *memory.Device
	model *model
	pacer *pacer
	// more is asked before each step of the workload.
	more  func() bool
	stats chunklog.Stats
}

func (s scenario) newLife(seed uint64, disk *memory.Device, allowed histories) *life {
	l := &life{scenario: s, seed: seed, disk: disk, model: &model{changed: time.Now()}, pacer: &pacer{seed: seed}}
	l.model.set(allowed)
	if _, known := allowed[nodeZone]; s.asNode && !known {
		l.model.set(histories{nodeZone: {}})
	}
	return l
}

// run starts the system, checks it against the model, works on it, and closes it.
func (l *life) run() (err error) {
	device, err := l.attach(l.disk)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, device.Close()) }()
	w := workload{scenario: l.scenario, random: rand.New(rand.NewPCG(l.seed, 1)), model: l.model, disk: l.disk}
	var alarms falseAlarms
	options := l.options(w.random)
	options.Logger = slog.New(slog.NewTextHandler(&alarms, &slog.HandlerOptions{Level: slog.LevelError}))
	defer func() { err = errors.Join(err, alarms.first) }()
	dog := &watchdog{scenario: l.scenario}
	defer func() { err = errors.Join(err, dog.check()) }()
	log, started, err := l.start(device, options, dog)
	if err != nil {
		return err
	}
	w.system = watched{started, dog}
	defer func() {
		if err = errors.Join(err, w.system.close()); err == nil {
			l.model.allDurable()
			err = noLeftovers(device, len(log.Zones()))
		}
		l.stats = log.Stats()
	}()

	found, err := w.system.read()
	if err != nil {
		return err
	}
	settled, err := l.model.snapshot().settle(found)
	if err != nil {
		return fmt.Errorf("%w: %w", errViolation, err)
	}
	l.model.set(settled)
	for err == nil && l.more() {
		err = errors.Join(w.step(), dog.check())
	}
	return err
}

// noLeftovers checks that a crash has left no log behind for good.
func noLeftovers(device core.Device, zones int) error {
	names, err := device.List()
	if err == nil && len(names) != 4+2*zones {
		err = fmt.Errorf("%w: %d zones have the logs %v", errViolation, zones, names)
	}
	return err
}

// start opens the log, and starts the system on it.
func (l *life) start(device core.Device, options chunklog.Options, dog *watchdog) (*chunklog.Log, system, error) {
	defer dog.time("the start")()
	log, err := chunklog.Open(ctx, l.pacer.wrap(device), options)
	if err != nil {
		return nil, nil, err
	}
	dog.watch(log)
	started, err := l.startOn(engine{log: log, model: l.model})
	if err != nil {
		return nil, nil, errors.Join(err, log.Close())
	}
	return log, started, nil
}

func (l *life) startOn(e engine) (system, error) {
	switch {
	case !l.asNode:
		return &e, nil
	case l.async:
		return startNode(e, replication.Async)
	default:
		return startNode(e, replication.Sync)
	}
}

// falseAlarms takes the engine's log. No crash may pass for damage, but for one that
// tears a copy of the manifest.
type falseAlarms struct{ first error }

func (a *falseAlarms) Write(line []byte) (int, error) {
	if a.first == nil && bytes.Contains(line, []byte("damage in log")) && !bytes.Contains(line, []byte("copy of the manifest is broken")) {
		a.first = fmt.Errorf("%w: %s", errViolation, line)
	}
	return len(line), nil
}

// steps returns a life's more for so many steps.
func steps(n int) func() bool {
	return func() bool {
		n--
		return n >= 0
	}
}

// changes reports whether a call can change what a device holds.
func changes(call memory.Call) bool {
	return call.Op != memory.Read && call.Op != memory.Open && call.Op != memory.List
}

package devicetest_test

import (
	"errors"
	"io/fs"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/ncw/directio"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/conformance/devicetest"
	"github.com/ramkeep/ramkeep/conformance/internal/flaw"
	"github.com/ramkeep/ramkeep/core"
)

const block = 4096

type flawed struct {
	name, check, says string
	faults            faults
}

func expectFailures(t *testing.T, cases []flawed) {
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			flaw.Expect(t, flaw.Report{Check: c.check, Says: c.says}, func() { devicetest.Run(t, c.faults.harness()) })
		})
	}
}

// instead replaces one kind of error with another, or with none.
func instead(err, kind, replacement error) error {
	if errors.Is(err, kind) {
		return replacement
	}
	return err
}

// spoil writes a block of junk.
func spoil(l core.Log, off int64) error {
	junk := directio.AlignedBlock(block)
	copy(junk, "junk")
	_, err := l.WriteAt(junk, off)
	return err
}

func TestFlawedDeviceFails(t *testing.T) {
	expectFailures(t, []flawed{
		{"OddBlockSize", "BlockSize", "BlockSize returned 3000: it must be a power of two", faults{blockSize: 3000}},
		{"NoLock", "OneDeviceAtATime", "another Device has open succeeded: it must fail with core.ErrLocked", faults{}},
		{"ListsItsOwnFile", "CreateMakes", `List returned \["lock"\].*files of its own`, faults{
			list: func(d core.Device) ([]string, error) {
				names, err := d.List()
				return append(names, "lock"), err
			}}},
		{"ListsOnePage", "ListReturnsAll", "List must return each log once", faults{
			list: func(d core.Device) ([]string, error) {
				names, err := d.List()
				return names[:min(len(names), 64)], err
			}}},
		{"CutsLongNames", "EveryValidName", `Create\("z{31}0"\) failed`, faults{
			create: func(d core.Device, name string) (core.Log, error) { return d.Create(name[:min(len(name), 31)]) }}},
		{"CreateOpens", "CreateFails", "Create of a name that is taken succeeded", faults{
			create: func(d core.Device, name string) (core.Log, error) {
				if l, err := d.Open(name); err == nil {
					return l, nil
				}
				return d.Create(name)
			}}},
		{"OpenHasTheSystemsError", "OpenFails", "the error must wrap core.ErrNotFound", faults{
			open: func(d core.Device, name string) (core.Log, error) {
				l, err := d.Open(name)
				return l, instead(err, core.ErrNotFound, fs.ErrNotExist)
			}}},
		{"RemoveIgnoresAMissingLog", "RemoveFails", "never created succeeded: it must fail with core.ErrNotFound", faults{
			remove: func(d core.Device, name string) error { return instead(d.Remove(name), core.ErrNotFound, nil) }}},
		{"RemoveDoesNothing", "RemoveDeletes", "a removed log must not be listed", faults{
			remove: func(core.Device, string) error { return nil }}},
		{"Panics", "ListReturnsAll", `a call panicked: oops(?s:.*)flaws_test.go`, faults{
			list: func(core.Device) ([]string, error) { panic("oops") }}},
	})
}

func TestFlawedLogFails(t *testing.T) {
	var (
		calls      atomic.Int32
		kept       []byte
		keptOffset int64
	)
	expectFailures(t, []flawed{
		{"DropsAWrite", "LastWritten", `reads as "write 1, to offset 28672 of log a", want "write 3, .*what was last written`, faults{
			write: func(l core.Log, p []byte, off int64) (int, error) {
				if calls.Add(1) == 3 {
					return len(p), nil
				}
				return l.WriteAt(p, off)
			}}},
		{"DropsLateWrites", "EngineRecoversAfterAReopen", "log engine (failed|lost)", faults{
			write: func(l core.Log, p []byte, off int64) (int, error) {
				if calls.Add(1) > 30 {
					return len(p), nil
				}
				return l.WriteAt(p, off)
			}}},
		{"FlipsABit", "LastWritten", "reads as a garbled copy of", faults{
			read: func(l core.Log, p []byte, off int64) (int, error) {
				defer func() { p[len(p)-1] ^= 1 }()
				return l.ReadAt(p, off)
			}}},
		{"WritesShort", "LongTransfers", `returned 1048576 and no error: it must return len\(p\)`, faults{
			write: func(l core.Log, p []byte, off int64) (int, error) { return l.WriteAt(p[:min(len(p), 1<<20)], off) }}},
		{"LeavesHolesUnread", "NewSpace", `reads as "what the buffer held before ReadAt", want zeros`, faults{
			read: func(_ core.Log, p []byte, _ int64) (int, error) { return len(p), nil }}},
		{"KeepsTheBuffer", "KeepsABuffer", "after the call had returned.*no method may keep a buffer", faults{
			write: func(l core.Log, p []byte, off int64) (int, error) {
				kept, keptOffset = p, off
				return l.WriteAt(p, off)
			},
			read: func(l core.Log, p []byte, off int64) (int, error) {
				n, err := l.ReadAt(p, off)
				copy(p[keptOffset-off:], kept)
				return n, err
			}}},
		{"ChangesTheBuffer", "DoesNotChange", "WriteAt changed its buffer", faults{
			write: func(l core.Log, p []byte, off int64) (int, error) {
				defer slices.Reverse(p)
				return l.WriteAt(p, off)
			}}},
		{"ShowsOldDataAfterResize", "NewSpace", `reads as "write 1, .*want zeros: new space must read as zeros`, faults{
			resize: func(l core.Log, size int64) error {
				keptOffset = size
				return l.Resize(max(size, l.Size()))
			},
			size: func(core.Log) int64 { return keptOffset }}},
		{"RoundsTheSizeUp", "ResizeSets", "has the size 65536, want 4096", faults{
			resize: func(l core.Log, size int64) error { return l.Resize((size + 0xffff) &^ 0xffff) }}},
	})
}

func TestFlawedUseOfSpaceFails(t *testing.T) {
	var hidden int64
	expectFailures(t, []flawed{
		{"FullHasTheSystemsError", "WithoutRoom", "the error must wrap core.ErrNoSpace", faults{
			resize: func(l core.Log, size int64) error { return instead(l.Resize(size), core.ErrNoSpace, syscall.ENOSPC) }}},
		{"ReservesNothing", "GrowingReserves", "growing must reserve the space", faults{
			resize: func(l core.Log, size int64) error { return instead(l.Resize(size), core.ErrNoSpace, nil) }}},
		{"GrowsPartWay", "WithoutRoom", "a Resize that fails must leave the log as it was", faults{
			resize: func(l core.Log, size int64) error { return errors.Join(l.Resize(min(size, 1<<20)), l.Resize(size)) }}},
		{"ShrinkingFreesNothing", "ShrinkingFrees", "shrinking a log must free its space", faults{
			resize: func(l core.Log, size int64) error {
				hidden = max(l.Size()-size, 0)
				return l.Resize(size + hidden)
			},
			size: func(l core.Log) int64 { return l.Size() - hidden }}},
		{"RemoveFreesNothing", "RemoveFrees", "Remove must free a log's space", faults{
			remove: func(core.Device, string) error { return nil }}},
	})
}

func TestFlawedDurabilityFails(t *testing.T) {
	noSync := faults{sync: func(core.Log) error { return nil }}
	written := map[core.Log]bool{}
	afterCrash := func(change func(core.Log) error) faults {
		return faults{crashed: func(d core.Device) error {
			l, err := d.Open("a")
			if err != nil {
				return err
			}
			return errors.Join(change(l), l.Close())
		}}
	}
	expectFailures(t, []flawed{
		{"SyncLosesTheLog", "ExistenceDurable", "must survive a power loss once its first Sync has returned", noSync},
		{"SyncLosesWrites", "WritesAndSizesDurable", "what was synced must survive a power loss", noSync},
		{"SyncLosesChunks", "EngineRecoversAfterAPowerLoss", "log engine (failed|lost|found)", noSync},
		{"SyncsOnlyItsOwnWrites", "EarlierHandles", "Sync must also cover what an earlier handle", faults{
			write: func(l core.Log, p []byte, off int64) (int, error) {
				written[l] = true
				return l.WriteAt(p, off)
			},
			sync: func(l core.Log) error {
				if !written[l] {
					return nil
				}
				return l.Sync()
			}}},
		{"RemoveIsNotDurable", "RemovalSurvives", `List returned \["a" "kept"\].*the removal must survive a power loss`, faults{
			crashed: func(d core.Device) error {
				l, err := d.Create("a")
				if err != nil {
					return err
				}
				return l.Close()
			}}},
		{"TearsANeighbouringBlock", "KeepsASubset", "offset 8192 reads as bytes that were never written",
			afterCrash(func(l core.Log) error { return spoil(l, 2*block) })},
		{"InventsASize", "KeepsASubset", "it must be one of those since the last Sync",
			afterCrash(func(l core.Log) error { return l.Resize(7 * block) })},
	})
}

func TestFlawedSharingFails(t *testing.T) {
	var (
		lastWritten []byte
		committing  sync.Mutex
	)
	expectFailures(t, []flawed{
		{"ShrinkingFreesAtOnce", "FreedSpace", `log "a" reads as "write \d+, to offset 0 of log heir".*must not go to another log`, faults{
			write: func(l core.Log, p []byte, off int64) (int, error) {
				lastWritten = p
				return l.WriteAt(p, off)
			},
			// Where the shrink was lost, the log has the blocks that the other wrote to.
			crashed: func(d core.Device) error {
				l, err := d.Open("a")
				if err != nil {
					return err
				}
				if l.Size() > 0 {
					_, err = l.WriteAt(lastWritten, 0)
				}
				return errors.Join(err, l.Close())
			}}},
		{"SyncJoinsACommitInFlight", "ConcurrentSyncs", "cannot just wait for one that began before", faults{
			sync: func(l core.Log) error {
				if !committing.TryLock() {
					committing.Lock()
					defer committing.Unlock()
					return nil
				}
				defer committing.Unlock()
				defer time.Sleep(time.Millisecond)
				return l.Sync()
			}}},
	})
}

// checkingDevice is a Device with the given CheckPresence.
type checkingDevice struct {
	core.Device
	check func() error
}

func (d checkingDevice) CheckPresence() error { return d.check() }

func TestFlawedPresenceCheckFails(t *testing.T) {
	for _, c := range []struct {
		name, check, says string
		checkPresence     func() error
	}{
		{"HiddenByAWrapper", "ReportsRemovedStorage", "a wrapper must pass CheckPresence on", nil},
		{"NeverFails", "ReportsRemovedStorage", "it must fail with core.ErrRemoved", func() error { return nil }},
		{"AlwaysFails", "NoFalseAlarm", "CheckPresence, while logs were made", func() error { return core.ErrRemoved }},
	} {
		t.Run(c.name, func(t *testing.T) {
			storage := func(t *testing.T) devicetest.Storage {
				sound := memoryStorage(t, memory.Options{})
				open := func() (core.Device, error) {
					device, err := sound.Open()
					if c.checkPresence != nil {
						device = checkingDevice{device, c.checkPresence}
					}
					return device, err
				}
				return devicetest.Storage{Open: open, Remove: func() error { return nil }}
			}
			flaw.Expect(t, flaw.Report{Check: c.check, Says: c.says}, func() {
				devicetest.Run(t, devicetest.Harness{New: storage, NoLock: true})
			})
		})
	}
}

func TestHungDeviceFailsOnceAndShowsWhere(t *testing.T) {
	flaw.Expect(t, flaw.Report{Hangs: true, Says: `has not returned after 500ms(?s:.*)brokenLog.Sync(?s:.*)not run, because \w+ hangs`}, func() {
		devicetest.Run(t, faults{sync: func(core.Log) error { select {} }}.harness())
	})
}

func TestCheckThatCannotRunSaysWhatItLacks(t *testing.T) {
	report := flaw.Report{
		Check:  "OneDeviceAtATime|RemoveFrees|RemovalSurvives",
		Says:   `(?s)Harness.NoLock.*Harness.NewSmall.*Storage.Crash(.*--- SKIP){3}`,
		Passes: true,
	}
	flaw.Expect(t, report, func() {
		devicetest.Run(t, devicetest.Harness{NoLock: true, New: func(t *testing.T) devicetest.Storage {
			return devicetest.Storage{Open: faults{}.harness().New(t).Open}
		}})
	})
}

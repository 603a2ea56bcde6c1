// Package devicetest tests a [core.Device] against its contract, the comments of
// [core.Device] and [core.Log]. The last subtests run the real log engine on it.
//
// The suite keeps the caller's side of the contract, so a Device need not guard
// against misuse. Run it both without -race and with it, under which it does
// less of each check. A subtest fails if it takes over 30 seconds, or the
// duration in the environment variable RAMKEEP_TEST_PATIENCE.
package devicetest

import (
	"testing"

	"github.com/ramkeep/ramkeep/conformance/internal/suite"
	"github.com/ramkeep/ramkeep/core"
)

// Harness makes the storage that the suite tests. Only New is required. A
// subtest that needs more is skipped, and says what it lacks.
type Harness struct {
	_ struct{}

	// New returns empty storage with room for 64 MiB and 128 logs. Each subtest
	// calls it once.
	New func(t *testing.T) Storage

	// NewSmall returns empty storage that has room for 4 to 64 MiB, and that
	// nothing else fills or frees meanwhile.
	NewSmall func(t *testing.T) Storage

	// NoLock says that no two Devices can reach one storage, as with storage in
	// a Device's own RAM. The suite then never tries to open it twice.
	NoLock bool
}

// Storage is what holds the logs from one Device to the next: a directory, say.
// The suite closes every Device that it gets.
type Storage struct {
	_ struct{}

	// Open opens a Device on the storage.
	Open func() (core.Device, error)

	// Crash, which is optional, opens a Device on a copy of the storage as a
	// power loss at this moment would leave it. The seed chooses what is left of
	// all that was not synced. The storage itself stays unharmed. It is open, and
	// other goroutines may be using it, or calling Crash too.
	Crash func(seed uint64) (core.Device, error)

	// Remove, which is optional, deletes the storage while a Device has it open, as
	// "rm -r" would. If it is set, the Device must be a [core.PresenceChecker].
	Remove func() error
}

// need is the set of what a check asks of the harness.
type need int

const (
	nothing need = 0
	lock    need = 1 << iota
	smallStorage
	powerLoss
	removal
)

var checks = []struct {
	name string
	need need
	run  func(*device)
}{
	{"BlockSizeIsAPowerOfTwoThatNeverChanges", nothing, blockSizeIsFixed},
	{"CreateMakesAnEmptyLog", nothing, createMakesAnEmptyLog},
	{"CreateFailsIfTheNameIsTaken", nothing, createFailsIfTheNameIsTaken},
	{"EveryValidNameIsALogOfItsOwn", nothing, everyValidNameWorks},
	{"OpenFailsIfThereIsNoSuchLog", nothing, openFailsIfThereIsNoSuchLog},
	{"ListReturnsAllLogs", nothing, listReturnsAllLogs},
	{"RemoveDeletesALog", nothing, removeDeletesALog},
	{"RemoveFailsIfThereIsNoSuchLog", nothing, removeFailsIfThereIsNoSuchLog},
	{"StorageIsOpenInOneDeviceAtATime", lock, storageIsOpenOnce},
	{"CloseReleasesTheStorageWithItsLogs", nothing, closeReleasesTheStorage},
	{"DeviceIsSafeForConcurrentUse", nothing, deviceIsSafeForConcurrentUse},

	{"ReadAtReturnsWhatWasLastWritten", nothing, readAtReturnsWhatWasLastWritten},
	{"LongTransfersAreWhole", nothing, longTransfersAreWhole},
	{"UnsyncedWritesOutliveTheirHandle", nothing, unsyncedWritesOutliveTheirHandle},
	{"NoMethodKeepsABuffer", nothing, noMethodKeepsABuffer},
	{"WriteAtDoesNotChangeItsBuffer", nothing, writeAtDoesNotChangeItsBuffer},
	{"ResizeSetsTheSizeAndKeepsTheRest", nothing, resizeSetsTheSize},
	{"NewSpaceReadsAsZeros", nothing, newSpaceReadsAsZeros},
	{"CallsOnALogMayRunConcurrently", nothing, callsMayRunConcurrently},
	{"RandomCallsMatchAModel", nothing, randomCallsMatchAModel},

	{"ResizeWithoutRoomLeavesTheLogAsItWas", smallStorage, resizeWithoutRoomChangesNothing},
	{"GrowingReservesTheSpace", smallStorage, growingReservesTheSpace},
	{"ShrinkingFreesTheSpace", smallStorage, shrinkingFreesTheSpace},
	{"RemoveFreesTheSpace", smallStorage, removeFreesTheSpace},

	{"SyncMakesALogsExistenceDurable", powerLoss, syncMakesExistenceDurable},
	{"SyncMakesWritesAndSizesDurable", powerLoss, syncMakesChangesDurable},
	{"SyncCoversEarlierHandlesAndProcesses", powerLoss, syncCoversEarlierHandles},
	{"RemovalSurvivesAPowerLoss", powerLoss, removalIsDurable},
	{"PowerLossKeepsASubsetOfSectorsAndOneOfTheSizes", powerLoss, powerLossKeepsASubset},
	{"ConcurrentSyncsAreEachDurable", powerLoss, concurrentSyncsAreEachDurable},
	{"FreedSpaceShowsNoOtherLogsData", smallStorage | powerLoss, freedSpaceShowsNoOtherLogsData},

	{"CheckPresenceRaisesNoFalseAlarm", nothing, checkPresenceRaisesNoFalseAlarm},
	{"CheckPresenceReportsRemovedStorage", removal, checkPresenceReportsRemovedStorage},

	{"EngineRecoversAfterAReopen", nothing, engineRecoversAfterAReopen},
	{"EngineRecoversAfterAPowerLoss", powerLoss, engineRecoversAfterAPowerLoss},
}

// Run runs a subtest for each promise of the contract.
func Run(t *testing.T, harness Harness) {
	t.Helper()
	if harness.New == nil {
		t.Fatal("devicetest: Harness.New is nil: set it to a function that makes empty storage")
	}
	s := suite.New(t)
	for _, check := range checks {
		s.Run(check.name, func(t *testing.T) func(*suite.Check) {
			storage := harness.storage(t, check.need)
			return func(c *suite.Check) { check.run(openDevice(c, storage)) }
		})
	}
}

// storage makes storage that meets a need, or skips the test.
func (h Harness) storage(t *testing.T, needed need) Storage {
	t.Helper()
	newStorage := h.New
	switch {
	case needed&lock != 0 && h.NoLock:
		t.Skip("not checked: Harness.NoLock is set")
	case needed&smallStorage != 0 && h.NewSmall == nil:
		t.Skip("not checked: it takes storage that can be filled, from Harness.NewSmall")
	case needed&smallStorage != 0:
		newStorage = h.NewSmall
	}
	storage := newStorage(t)
	switch {
	case storage.Open == nil:
		t.Fatal("devicetest: Storage.Open is nil: set it to a function that opens the Device")
	case needed&powerLoss != 0 && storage.Crash == nil:
		t.Skip("not checked: it takes a power loss, from Storage.Crash")
	case needed&removal != 0 && storage.Remove == nil:
		t.Skip("not checked: it takes storage that can be removed while it is open, from Storage.Remove")
	}
	return storage
}

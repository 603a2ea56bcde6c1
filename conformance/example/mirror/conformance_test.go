package mirror

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/conformance/devicetest"
	"github.com/ramkeep/ramkeep/core"
)

func TestConformance(t *testing.T) {
	devicetest.Run(t, devicetest.Harness{
		New: func(t *testing.T) devicetest.Storage {
			originalDir, copyDir := t.TempDir(), t.TempDir()
			return devicetest.Storage{
				Open:   func() (core.Device, error) { return Open(t.Context(), originalDir, copyDir) },
				Remove: func() error { return os.RemoveAll(copyDir) },
			}
		},
	})
}

// A directory cannot be made to lose power or to fill up, but memory can. Each
// half has its turn at being the smaller, and at being all that is left.
func TestConformanceInMemory(t *testing.T) {
	for name, half := range map[string]int{"Original": original, "Copy": replica} {
		t.Run(name, func(t *testing.T) {
			devicetest.Run(t, devicetest.Harness{
				New:      func(t *testing.T) devicetest.Storage { return inMemory(t, half, 0) },
				NewSmall: func(t *testing.T) devicetest.Storage { return inMemory(t, half, 4<<20) },
				NoLock:   true,
			})
		})
	}
}

func inMemory(t *testing.T, half int, capacity int64) devicetest.Storage {
	t.Helper()
	var halves [2]*memory.Device
	for i, blockSize := range []int{512, 4096} {
		var err error
		halves[i], err = memory.New(memory.Options{BlockSize: blockSize})
		require.NoError(t, err)
	}
	halves[half].SetCapacity(capacity)
	return devicetest.Storage{
		Open: func() (core.Device, error) {
			halves = [2]*memory.Device{halves[0].Clone(), halves[1].Clone()}
			return newPair(halves[original], halves[replica]), nil
		},
		Crash: func(seed uint64) (core.Device, error) {
			// The halves lose different sectors. What is then read is the one that
			// was repaired, so the suite sees any difference that is left.
			source, repaired := halves[half].Crash(seed), halves[1-half].Crash(^seed)
			err := newPair(source, repaired).repair(t.Context())
			return newPair(repaired, source), err
		},
	}
}

package devicetest_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/conformance/devicetest"
	"github.com/ramkeep/ramkeep/core"
)

const smallCapacity = 4 << 20

func memoryStorage(t *testing.T, options memory.Options) devicetest.Storage {
	t.Helper()
	device, err := memory.New(options)
	require.NoError(t, err)
	return devicetest.Storage{
		Open: func() (core.Device, error) {
			device = device.Clone()
			return device, nil
		},
		Crash: func(seed uint64) (core.Device, error) { return device.Crash(seed), nil },
	}
}

func TestMemoryConforms(t *testing.T) {
	for _, blockSize := range []int{512, 4096, 64 << 10} {
		t.Run(fmt.Sprint(blockSize), func(t *testing.T) {
			t.Parallel()
			devicetest.Run(t, devicetest.Harness{
				New: func(t *testing.T) devicetest.Storage {
					return memoryStorage(t, memory.Options{BlockSize: blockSize})
				},
				NewSmall: func(t *testing.T) devicetest.Storage {
					return memoryStorage(t, memory.Options{BlockSize: blockSize, Capacity: smallCapacity})
				},
				NoLock: true,
			})
		})
	}
}

package memory_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/conformance/devicetest"
	"github.com/ramkeep/ramkeep/core"
)

func TestConformance(t *testing.T) {
	for _, blockSize := range []int{512, 64 << 10} {
		t.Run(fmt.Sprint(blockSize), func(t *testing.T) {
			storage := func(capacity int64) func(*testing.T) devicetest.Storage {
				return func(t *testing.T) devicetest.Storage {
					device, err := memory.New(memory.Options{BlockSize: blockSize, Capacity: capacity})
					require.NoError(t, err)
					return devicetest.Storage{
						Open: func() (core.Device, error) {
							device = device.Clone()
							return device, nil
						},
						Crash: func(seed uint64) (core.Device, error) { return device.Crash(seed), nil },
					}
				}
			}
			devicetest.Run(t, devicetest.Harness{New: storage(0), NewSmall: storage(4 << 20), NoLock: true})
		})
	}
}

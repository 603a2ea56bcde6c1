package devicetest_test

import (
	"fmt"
	"testing"

	"github.com/ramkeep/ramkeep/backends/direct"
	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/conformance/devicetest"
	"github.com/ramkeep/ramkeep/core"
)

// The whole test of a Device that keeps its logs in a directory.
func ExampleRun() {
	_ = func(t *testing.T) { // func TestConformance(t *testing.T)
		devicetest.Run(t, devicetest.Harness{
			New: func(t *testing.T) devicetest.Storage {
				dir := t.TempDir()
				return devicetest.Storage{Open: func() (core.Device, error) { return direct.Open(dir) }}
			},
		})
	}
}

// Storage that can lose power lets the suite check what survives, as this does.
func ExampleStorage() {
	device, err := memory.New(memory.Options{})
	if err != nil {
		panic(err)
	}
	storage := devicetest.Storage{Crash: func(seed uint64) (core.Device, error) { return device.Crash(seed), nil }}

	log, err := device.Create("synced")
	if err != nil || log.Sync() != nil {
		panic("cannot make a log")
	}
	after, err := storage.Crash(1)
	if err != nil {
		panic(err)
	}
	fmt.Println(after.List())
	// Output: [synced] <nil>
}

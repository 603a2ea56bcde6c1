package devicetest_test

import (
	"testing"

	"github.com/ramkeep/ramkeep/backends/direct"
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

package direct_test

import (
	"os"
	"testing"

	"github.com/ramkeep/ramkeep/backends/direct"
	"github.com/ramkeep/ramkeep/backends/internal/testenv"
	"github.com/ramkeep/ramkeep/conformance/devicetest"
	"github.com/ramkeep/ramkeep/core"
)

func TestConformance(t *testing.T) {
	in := func(dir string) devicetest.Storage {
		return devicetest.Storage{
			Open:   func() (core.Device, error) { return direct.Open(dir) },
			Remove: func() error { return os.RemoveAll(dir) },
		}
	}
	devicetest.Run(t, devicetest.Harness{
		New:      func(t *testing.T) devicetest.Storage { return in(t.TempDir()) },
		NewSmall: func(t *testing.T) devicetest.Storage { return in(testenv.SmallDir(t)) },
	})
}

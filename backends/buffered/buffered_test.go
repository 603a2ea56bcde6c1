package buffered_test

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/buffered"
	"github.com/ramkeep/ramkeep/backends/internal/testenv"
	"github.com/ramkeep/ramkeep/conformance/devicetest"
	"github.com/ramkeep/ramkeep/core"
)

func TestConformance(t *testing.T) {
	for name, options := range map[string]buffered.Options{
		"on demand": {}, "dsync": {DSync: true}, "dirty limit": {DirtyLimit: 256 << 10},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			in := func(dir string) devicetest.Storage {
				return devicetest.Storage{
					Open:   func() (core.Device, error) { return buffered.Open(dir, options) },
					Remove: func() error { return os.RemoveAll(dir) },
				}
			}
			devicetest.Run(t, devicetest.Harness{
				New:      func(t *testing.T) devicetest.Storage { return in(t.TempDir()) },
				NewSmall: func(t *testing.T) devicetest.Storage { return in(testenv.SmallDir(t)) },
			})
		})
	}
}

func TestNegativeDirtyLimitIsRefused(t *testing.T) {
	_, err := buffered.Open(t.TempDir(), buffered.Options{DirtyLimit: -1})
	require.ErrorContains(t, err, "0 for no limit")
}

package wiring

import (
	"context"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/app/internal/plugin"
	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/backends/raw"
	"github.com/ramkeep/ramkeep/conformance/devicetest"
	"github.com/ramkeep/ramkeep/conformance/placertest"
	"github.com/ramkeep/ramkeep/conformance/selectortest"
	"github.com/ramkeep/ramkeep/conformance/transporttest"
	"github.com/ramkeep/ramkeep/core"
)

// conformanceCase is a plug-in with keys of its own table, as "key=value" with
// spaces between.
type conformanceCase struct {
	table, kind, settings string
	suite                 func(*testing.T, conformanceCase)
}

// conformanceCases has every built-in plug-in with its defaults, and with each
// other value of a key that changes what it does.
var conformanceCases = []conformanceCase{
	{config.DeviceTable, "direct", "", inDirectory},
	{config.DeviceTable, "buffered", "", inDirectory},
	{config.DeviceTable, "buffered", "dsync=true", inDirectory},
	{config.DeviceTable, "buffered", "dirty_limit=256KiB", inDirectory},
	{config.DeviceTable, "raw", "path=image", onImage},
	{config.DeviceTable, "memory", "", inMemory},
	{config.DeviceTable, "memory", "block_size=512 capacity=64MiB", inMemory},

	{config.SelectorTable, "basic", "", asSelector},
	{config.SelectorTable, "timestamp", "", asSelector},
	{config.SelectorTable, "timestamp", "hot_to_cold=0s", asSelector},
	{config.SelectorTable, "random", "", asSelector},
	{config.SelectorTable, "random", "seed=0", asSelector},
	{config.SelectorTable, "costbenefit", "", asSelector},
	{config.SelectorTable, "costbenefit", "formula=lfs", asSelector},

	{config.TransportTable, "tcp", "", asTransport},
	{config.TransportTable, "inproc", "", asTransport},

	{config.PlacerTable, "random", "", asPlacer},
	{config.PlacerTable, "random", "seed=0 disjunct_first_backups=true distinct_racks=true", asPlacer},
	{config.PlacerTable, "copyset", "", asPlacer},
	{config.PlacerTable, "copyset", "seed=0 disjunct_first_backups=true distinct_racks=true", asPlacer},
	{config.PlacerTable, "copyset", "scatter_width=10 joins=immediate", asPlacer},
}

func TestBuiltinConforms(t *testing.T) {
	for _, c := range conformanceCases {
		t.Run(strings.TrimSpace(c.table+"."+c.kind+" "+c.settings), func(t *testing.T) {
			if underRace && c.table == config.DeviceTable && c.settings != "" {
				t.Skip("the backend's own tests run its options under the race detector")
			}
			t.Parallel()
			c.suite(t, c)
		})
	}
}

// untested returns the plug-ins that no case chooses, and the keys that every
// case leaves at their default.
func untested(t *testing.T, registered []config.Plugin) (names []string) {
	t.Helper()
	for _, p := range registered {
		defaults, err := p.Keys()
		require.NoError(t, err)
		chosen := false
		for _, c := range conformanceCases {
			if c.table != p.Table || c.kind != p.Kind {
				continue
			}
			chosen = true
			loaded := c.load(t).Plugins
			i := slices.IndexFunc(loaded, func(l config.Plugin) bool { return l.Table == p.Table && l.Kind == p.Kind })
			set, err := loaded[i].Keys()
			require.NoError(t, err)
			defaults = slices.DeleteFunc(defaults, func(d config.Setting) bool { return !slices.Contains(set, d) })
		}
		if !chosen && p.Kind != "rdma" { // It needs a device, and so runs its suite in a guest.
			names = append(names, p.Table+"."+p.Kind)
		}
		for _, d := range defaults {
			names = append(names, p.Table+"."+p.Kind+"."+d.Key)
		}
	}
	return names
}

func TestEveryBuiltinRunsItsSuiteUnderEachOfItsKeys(t *testing.T) {
	setup, err := Load(Inputs{})
	require.NoError(t, err)
	require.Empty(t, untested(t, setup.Plugins), "add these to conformanceCases")
}

func TestForgottenPluginIsNoticed(t *testing.T) {
	type settings struct{ Speed int }
	setup, err := Load(Inputs{}, plugin.Register("new", settings{}, func(context.Context, plugin.Env, settings) (core.Transport, error) {
		return nil, nil
	}))
	require.NoError(t, err)
	require.Subset(t, untested(t, setup.Plugins), []string{"transport.new", "transport.new.speed"})
}

// load reads a config that chooses the case's plug-in, with more of its keys.
func (c conformanceCase) load(t *testing.T, more ...string) *Setup {
	t.Helper()
	overrides := []config.Override{{Key: c.table + ".kind", Value: c.kind}}
	for _, setting := range append(strings.Fields(c.settings), more...) {
		key, value, _ := strings.Cut(setting, "=")
		overrides = append(overrides, config.Override{Key: c.table + "." + c.kind + "." + key, Value: value})
	}
	setup, err := Load(Inputs{Source: config.Source{Overrides: overrides}, Logger: slog.New(slog.DiscardHandler)})
	require.NoError(t, err)
	return setup
}

func (c conformanceCase) storage(t *testing.T, more ...string) devicetest.Storage {
	t.Helper()
	setup, dir := c.load(t, more...), t.TempDir()
	return devicetest.Storage{Open: func() (core.Device, error) { return setup.OpenDevice(t.Context(), dir) }}
}

// inDirectory cannot fill a directory. The backends' own tests mount small file
// systems for that.
func inDirectory(t *testing.T, c conformanceCase) {
	devicetest.Run(t, devicetest.Harness{New: func(t *testing.T) devicetest.Storage { return c.storage(t) }})
}

func onImage(t *testing.T, c conformanceCase) {
	sized := func(size int64) func(*testing.T) devicetest.Storage {
		return func(t *testing.T) devicetest.Storage {
			image := filepath.Join(t.TempDir(), "image")
			_, err := raw.Format(image, raw.FormatOptions{Size: size, Force: true})
			require.NoError(t, err)
			return c.storage(t, "path="+image)
		}
	}
	devicetest.Run(t, devicetest.Harness{New: sized(80 << 20), NewSmall: sized(max(raw.MinSize, 8<<20))})
}

// inMemory reopens by cloning, since the registry makes new storage each time.
// The backend's own test adds power losses and a full device.
func inMemory(t *testing.T, c conformanceCase) {
	devicetest.Run(t, devicetest.Harness{NoLock: true, New: func(t *testing.T) devicetest.Storage {
		opened, err := c.storage(t).Open()
		require.NoError(t, err)
		device := opened.(*memory.Device)
		return devicetest.Storage{Open: func() (core.Device, error) {
			device = device.Clone()
			return device, nil
		}}
	}})
}

func asSelector(t *testing.T, c conformanceCase) {
	selectortest.Run(t, func(t *testing.T) core.SegmentSelector {
		options, err := c.load(t).LogOptions(t.Context())
		require.NoError(t, err)
		return options.Selector
	})
}

func asTransport(t *testing.T, c conformanceCase) {
	transport, err := c.load(t).OpenTransport(t.Context())
	require.NoError(t, err)
	transporttest.Run(t, transporttest.Harness{Transport: transport})
}

func asPlacer(t *testing.T, c conformanceCase) {
	placertest.Run(t, func(t *testing.T) core.ReplicaPlacer {
		placer, err := c.load(t).OpenPlacer(t.Context())
		require.NoError(t, err)
		return placer
	})
}

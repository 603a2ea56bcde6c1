package app_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app"
	"github.com/ramkeep/ramkeep/backends/direct"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/network/inproc"
)

type nestedSettings struct {
	Subdir  string        `toml:"subdir"`
	Quota   app.Size      `toml:"quota"`
	Timeout time.Duration `toml:"timeout"`
}

func TestConfigChoosesAPluginAndFillsItsTable(t *testing.T) {
	var opened []nestedSettings
	nested := app.Device("nested", nestedSettings{Subdir: "default", Timeout: time.Second},
		func(_ context.Context, env app.Env, settings nestedSettings) (core.Device, error) {
			opened = append(opened, settings)
			return direct.Open(filepath.Join(env.DataDir, settings.Subdir))
		})
	dir, file := t.TempDir(), filepath.Join(t.TempDir(), "config.toml")
	text := "[device]\nkind = 'nested'\n[device.nested]\nsubdir = 'logs'\nquota = '1GiB'"
	require.NoError(t, os.WriteFile(file, []byte(text), 0o600))

	start(t, quietNode(dir), nested, app.ConfigFile(file))
	require.DirExists(t, filepath.Join(dir, "logs"))
	start(t, quietNode(t.TempDir()), nested, app.Set("device.kind", "nested"))
	start(t, quietNode(t.TempDir()), nested) // not chosen, so not opened
	require.Equal(t, []nestedSettings{
		{Subdir: "logs", Quota: 1 << 30, Timeout: time.Second},
		{Subdir: "default", Timeout: time.Second},
	}, opened)
}

// nth is a selector that is its own settings.
type nth struct{ Index int }

func (n nth) Select(_ time.Time, candidates []core.SegmentStats) int {
	return min(n.Index, len(candidates)-1)
}

func TestSelectorPluginReachesTheLog(t *testing.T) {
	var log *chunklog.Log
	start(t, quietNode(t.TempDir()), fx.Populate(&log), app.Set("selector.kind", "nth"), app.Set("selector.nth.index", "3"),
		app.Selector("nth", nth{}, func(_ context.Context, _ app.Env, settings nth) (core.SegmentSelector, error) {
			return settings, nil
		}))
	require.Equal(t, nth{Index: 3}, log.Options().Selector)
}

type closingTransport struct {
	core.Transport
	closed int
}

func (c *closingTransport) Close() error {
	c.closed++
	return nil
}

func TestTransportPluginIsClosedWithTheNode(t *testing.T) {
	transport := &closingTransport{Transport: inproc.New()}
	node := start(t, quietNode(t.TempDir()), app.Set("transport.kind", "own"),
		app.Transport("own", struct{}{}, func(context.Context, app.Env, struct{}) (core.Transport, error) {
			return transport, nil
		}))
	_, err := node.Store().Create(t.Context(), []byte("value"))
	require.NoError(t, err)
	require.Zero(t, transport.closed)
	require.NoError(t, node.Close())
	require.Equal(t, 1, transport.closed)
}

func deviceFailing[C any](name string, defaults C, err error) fx.Option {
	return app.Device(name, defaults, func(context.Context, app.Env, C) (core.Device, error) { return nil, err })
}

func TestFaultyPluginGetsOneClearLine(t *testing.T) {
	var none struct{}
	for want, plugin := range map[string]fx.Option{
		`^two device plug-ins are named "direct": rename one$`:    deviceFailing("direct", none, nil),
		`^plug-in name "My.Disk": want a lower-case letter`:       deviceFailing("My.Disk", none, nil),
		`^plug-in name "kind": want`:                              deviceFailing("kind", none, nil),
		`^plug-in "own": its settings must be a struct, not int$`: deviceFailing("own", 0, nil),
		`^plug-in "own": its open function is nil$`:               app.Device("own", none, nil),
		`^open own device: the plug-in returned nil`:              deviceFailing("own", none, nil),
		`^open own device: no such disk$`:                         deviceFailing("own", none, errors.New("no such disk")),
	} {
		_, err := app.Start(t.Context(), quietNode(t.TempDir()), app.Set("device.kind", "own"), plugin)
		require.Error(t, err)
		require.Regexp(t, want, err.Error())
	}
}

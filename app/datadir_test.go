package app_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app"
	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
)

// elsewhere chooses a plug-in whose logs lie outside the data directory.
func elsewhere(device *memory.Device) fx.Option {
	return fx.Options(app.Set("device.kind", "elsewhere"),
		app.Device("elsewhere", struct{}{}, func(context.Context, app.Env, struct{}) (core.Device, error) { return device, nil }))
}

func emptyDevice(t *testing.T) *memory.Device {
	t.Helper()
	device, err := memory.New(memory.Options{})
	require.NoError(t, err)
	return device
}

func TestPluginThatComesUpEmptyIsRefusedUntilTheRecordIsRemoved(t *testing.T) {
	dir, written := filepath.Join(t.TempDir(), "not", "yet"), emptyDevice(t)
	node := start(t, quietNode(dir), elsewhere(written))
	_, err := node.Store().Create(t.Context(), []byte("old"))
	require.NoError(t, errors.Join(err, node.Close()))

	unmounted, record := emptyDevice(t), filepath.Join(dir, "device_kind")
	_, err = app.Start(t.Context(), quietNode(dir), elsewhere(unmounted))
	require.ErrorContains(t, err, `the "elsewhere" device has no logs: check that its disk is mounted`)
	require.ErrorContains(t, err, "remove "+record)
	require.Zero(t, unmounted.Used(), "or the next try would pass")
	_, err = app.Start(t.Context(), quietNode(dir))
	require.ErrorContains(t, err, `written with the "elsewhere" device, but device.kind is "direct"`)

	node = start(t, quietNode(dir), elsewhere(written.Clone()))
	require.EqualValues(t, 1, node.Cluster().Stats().Chunks)
	require.NoError(t, errors.Join(node.Close(), os.Remove(record)))
	require.Zero(t, start(t, quietNode(dir), elsewhere(unmounted.Clone())).Cluster().Stats().Chunks)
}

func TestAnotherStoreIsRefusedUntilTheRecordIsRemoved(t *testing.T) {
	dir, own, foreign := t.TempDir(), emptyDevice(t), emptyDevice(t)
	require.NoError(t, start(t, quietNode(dir), elsewhere(own)).Close())
	node := start(t, quietNode(t.TempDir()), elsewhere(foreign))
	_, err := node.Store().Create(t.Context(), []byte("foreign"))
	require.NoError(t, errors.Join(err, node.Close()))

	record := filepath.Join(dir, "device_kind")
	_, err = app.Start(t.Context(), quietNode(dir), elsewhere(foreign.Clone()))
	require.ErrorContains(t, err, "no disks have swapped names")
	require.ErrorContains(t, err, "remove "+record)
	require.NoError(t, start(t, quietNode(dir), elsewhere(own.Clone())).Close())

	require.NoError(t, os.Remove(record))
	node = start(t, quietNode(dir), elsewhere(foreign.Clone()))
	require.EqualValues(t, 1, node.Cluster().Stats().Chunks)
	require.NoError(t, node.Close())
	_, err = app.Start(t.Context(), quietNode(dir), elsewhere(own.Clone()))
	require.ErrorContains(t, err, "belongs to store")
}

func TestDataDirIsLockedWhereverTheLogsLie(t *testing.T) {
	dir, device := t.TempDir(), emptyDevice(t)
	node := start(t, quietNode(dir), elsewhere(device))
	_, err := app.Start(t.Context(), quietNode(dir), elsewhere(device.Clone()))
	require.ErrorIs(t, err, core.ErrLocked)
	require.ErrorContains(t, err, "its own node.data_dir")
	require.NoError(t, node.Close())
	require.NoError(t, start(t, quietNode(dir), elsewhere(device.Clone())).Close())
}

func TestPowerLossAtAnyPointOfTheFirstStartIsSurvived(t *testing.T) {
	type moment struct {
		device *memory.Device
		dir    string
	}
	dir, device := t.TempDir(), emptyDevice(t)
	moments := make(chan moment, 1000)
	device.Intercept(func(call memory.Call) error {
		if call.Op != memory.Sync {
			return nil
		}
		// All that the directory shows counts as durable: the worst case is a
		// record that has outrun the logs.
		left := t.TempDir()
		err := os.CopyFS(left, os.DirFS(dir))
		moments <- moment{device.Clone(), left}
		return err
	})
	require.NoError(t, start(t, quietNode(dir), elsewhere(device)).Close())
	close(moments)

	require.NotEmpty(t, moments)
	for m := range moments {
		for seed := range uint64(4) {
			left := t.TempDir()
			require.NoError(t, os.CopyFS(left, os.DirFS(m.dir)))
			require.NoError(t, os.WriteFile(filepath.Join(left, "device_kind.new"), []byte("a torn draft of the record"), 0o600))
			require.NoError(t, start(t, quietNode(left), elsewhere(m.device.Crash(seed))).Close())
			record, err := os.ReadFile(filepath.Join(left, "device_kind"))
			require.NoError(t, err)
			require.Regexp(t, "^elsewhere\n[0-9a-f]{16}\n$", string(record))
		}
	}
}

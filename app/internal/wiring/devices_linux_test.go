package wiring

import (
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/backends/raw"
	"github.com/ramkeep/ramkeep/core"
)

// loadDevice takes keys of [device], as "key=value" with spaces between.
func loadDevice(settings string) (*Setup, error) {
	inputs := Inputs{Logger: slog.New(slog.DiscardHandler)}
	for setting := range strings.FieldsSeq(settings) {
		key, value, _ := strings.Cut(setting, "=")
		inputs.Source.Overrides = append(inputs.Source.Overrides, config.Override{Key: "device." + key, Value: value})
	}
	return Load(inputs)
}

func deviceSetup(t *testing.T, settings string) *Setup {
	t.Helper()
	setup, err := loadDevice(settings)
	require.NoError(t, err)
	return setup
}

// withOneLog moves to a directory with the raw image a.img, and leaves
// the log "x" in the storage that the settings choose for the data directory "data".
func withOneLog(t *testing.T, settings string) core.Device {
	t.Helper()
	t.Chdir(t.TempDir())
	_, err := raw.Format("a.img", raw.FormatOptions{Size: raw.MinSize})
	require.NoError(t, err)
	device, err := deviceSetup(t, settings).OpenDevice(t.Context(), "data")
	require.NoError(t, err)
	log, err := device.Create("x")
	require.NoError(t, err)
	require.NoError(t, errors.Join(log.Sync(), log.Close()))
	return device
}

func TestRawDeviceThatIsNotReadyNamesTheFix(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.WriteFile("blank.img", make([]byte, raw.MinSize), 0o600))
	for _, path := range []string{"blank.img", "missing.img"} {
		_, err := deviceSetup(t, "kind=raw raw.path="+path).OpenDevice(t.Context(), "data")
		require.ErrorContains(t, err, "prepare it with 'ramkeep format'")
	}
}

func TestReadOnlyDeviceWaitsForTheNodeAndTakesNoChanges(t *testing.T) {
	for _, settings := range []string{"kind=buffered buffered.dsync=true", "kind=direct", "kind=raw raw.path=a.img"} {
		node, setup := withOneLog(t, settings), deviceSetup(t, settings)
		_, err := setup.OpenDeviceReadOnly(t.Context(), "data")
		require.ErrorIs(t, err, core.ErrLocked, settings)
		require.NoError(t, node.Close())

		device, err := setup.OpenDeviceReadOnly(t.Context(), "data")
		require.NoError(t, err, settings)
		require.ErrorIs(t, device.Remove("x"), fs.ErrPermission, settings)
		require.NoError(t, device.Close())

		t.Chdir(t.TempDir())
		_, err = setup.OpenDeviceReadOnly(t.Context(), "data")
		require.ErrorIs(t, err, fs.ErrNotExist, settings)
		require.NoDirExists(t, "data")
	}
}

func TestMemoryDeviceFollowsItsSettings(t *testing.T) {
	device := withOneLog(t, "kind=memory memory.block_size=512 memory.capacity=1KiB")
	require.Equal(t, 512, device.BlockSize())
	log, err := device.Open("x")
	require.NoError(t, err)
	require.ErrorIs(t, log.Resize(1536), core.ErrNoSpace)
	require.NoDirExists(t, "data")
}

func TestMistakeInADevicesSettingsNamesTheFix(t *testing.T) {
	for settings, want := range map[string]string{
		"kind=raw":                           "ramkeep format",
		"kind=memory memory.block_size=1000": "want a power of two",
		"buffered.dirty_limit=-1":            "dirty_limit",
	} {
		_, err := loadDevice(settings)
		require.ErrorAs(t, err, new(*config.Error))
		require.ErrorContains(t, err, want)
	}
}

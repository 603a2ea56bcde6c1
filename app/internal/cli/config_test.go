package cli

import (
	"context"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"
	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/app/internal/plugin"
	"github.com/ramkeep/ramkeep/core"
)

type tapeSettings struct {
	Drives []string    `toml:"drives"`
	Reel   config.Size `toml:"reel"`
}

// printed runs a command of a program that has one more Device, which fails if
// it is opened.
func printed(t *testing.T, args ...string) string {
	t.Helper()
	tape := plugin.Register("tape", tapeSettings{Reel: 1 << 30}, func(context.Context, plugin.Env, tapeSettings) (core.Device, error) {
		return nil, errors.New("opened")
	})
	var stdout, stderr strings.Builder
	require.Equal(t, exitSuccess, Run(t.Context(), args, Streams{Out: &stdout, Err: &stderr}, tape), &stderr)
	require.Empty(t, stderr.String())
	return stdout.String()
}

func TestConfigCheckNamesTheFileAndTouchesNothing(t *testing.T) {
	t.Chdir(t.TempDir())
	require.Equal(t, "The config is valid. No config file was read.\n", printed(t, "config", "check"))
	require.NoError(t, os.WriteFile(defaultConfigFile, []byte("device.kind = 'tape'"), 0o600))
	require.Equal(t, "The config in config.toml is valid.\n", printed(t, "config", "check"))
	require.NoDirExists(t, "ramkeep-data")
}

func TestConfigCommandsRefuseAMistakeWithStatus2(t *testing.T) {
	for line, want := range map[string]string{
		"config":                                "want 'config check' or 'config show'",
		"config chek":                           `unknown command "chek"`,
		"config check node.toml":                `"node.toml"`,
		"config check --set log.zone_size=1KiB": "log.zone_size: got 1KiB",
		"config show --set device.kind=tape":    `device.kind: got "tape"`,
		"config check a=http://me:secret@b:1":   `"a=http://me:xxxxx@b:1"`,
		"config check --set me:secret@b:1":      `"me:xxxxx@b:1"`,
		"plugins --config missing.toml":         "cannot read the config",
	} {
		status, stdout, stderr := runWithoutInput(t, strings.Fields(line)...)
		require.Equal(t, exitUsage, status, line)
		require.Empty(t, stdout)
		require.Contains(t, stderr, want)
	}
}

func TestShownConfigIsAFileThatGivesTheSame(t *testing.T) {
	t.Chdir(t.TempDir())
	shown := printed(t, "config", "show", "--set", "node.data_dir=2024", "--set", "selector.costbenefit.formula=lfs",
		"--set", `device.tape.drives=['größe', 'a\b"']`)
	require.Contains(t, shown, `= "2024"`)
	require.Contains(t, shown, `formula = "lfs"`)
	require.Contains(t, shown, "[device.tape]\n"+`drives = ["größe", "a\\b\""]`+"\n"+`reel   = "1GiB"`+"\n")

	require.NoError(t, os.WriteFile("shown.toml", []byte(shown), 0o600))
	require.Equal(t, shown, printed(t, "config", "show", "--config", "shown.toml"))
}

// keysOf returns the dotted keys of a TOML document.
func keysOf(t *testing.T, document string) (keys []string) {
	t.Helper()
	var root map[string]any
	require.NoError(t, toml.Unmarshal([]byte(document), &root))
	var walk func(prefix string, table map[string]any)
	walk = func(prefix string, table map[string]any) {
		for name, value := range table {
			if nested, ok := value.(map[string]any); ok {
				walk(prefix+name+".", nested)
			} else {
				keys = append(keys, prefix+name)
			}
		}
	}
	walk("", root)
	return keys
}

func TestSampleFileHasEveryKeyOfEveryBuiltinWithItsDefault(t *testing.T) {
	const sample = "../../../config.toml"
	_, defaults, _ := runWithoutInput(t, "config", "show")
	_, loaded, _ := runWithoutInput(t, "config", "show", "--config", sample)
	require.Equal(t, defaults, loaded)
	text, err := os.ReadFile(sample)
	require.NoError(t, err)
	require.ElementsMatch(t, keysOf(t, defaults), keysOf(t, string(text)))
}

func TestPluginsAreListedByInterfaceWithTheirKeys(t *testing.T) {
	sections := strings.Split(printed(t, "plugins", "--set", "device.kind=tape", "--set", "selector.random.seed=7"), "\n\n")
	require.Len(t, sections, 4)
	require.Regexp(t, `(?s)^Device \(device.kind\)\n.*  direct\n.*\* tape +drives = \[\]\n +reel = "1GiB"$`, sections[0])
	require.Regexp(t, `(?s)^SegmentSelector \(selector.kind\)\n  basic\n\* costbenefit .*  random +seed = 7\n`, sections[1])
	require.Equal(t, "Transport (transport.kind)\n  inproc\n  rdma\n* tcp", sections[2])
	require.Regexp(t, `^ReplicaPlacer \(placer.kind\)\n\* copyset `, sections[3])
}

package cli

import (
	"os"
	"testing"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/app/internal/wiring"
)

func parsedConfigFlags(t *testing.T, program fx.Option, args ...string) *configFlags {
	t.Helper()
	cmd := new(cobra.Command)
	flags := addConfigFlags(cmd, program)
	require.NoError(t, cmd.ParseFlags(args))
	return flags
}

func TestFlagsWinOverTheProgramAndBothOverTheFile(t *testing.T) {
	t.Chdir(t.TempDir())
	dataDir := func(program fx.Option, args ...string) string {
		setup, err := parsedConfigFlags(t, program, args...).load()
		require.NoError(t, err)
		return setup.Config.Node.DataDir
	}
	require.Equal(t, "ramkeep-data", dataDir(fx.Options()))

	for _, file := range []string{defaultConfigFile, "program.toml", "flag.toml"} {
		require.NoError(t, os.WriteFile(file, []byte("node.data_dir = '"+file+"'"), 0o600))
	}
	file, set := wiring.File("program.toml"), wiring.Override(config.Override{Key: "node.data_dir", Value: "program"})
	require.Equal(t, defaultConfigFile, dataDir(fx.Options()))
	require.Equal(t, "program.toml", dataDir(file))
	require.Equal(t, "flag.toml", dataDir(file, "--config", "flag.toml"))
	require.Equal(t, "program", dataDir(set, "--config", "flag.toml"))
	require.Equal(t, "a,b", dataDir(set, "--set", "node.data_dir=a,b"))
}

func TestChildProcessGetsTheSameConfig(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.WriteFile("-odd name", []byte("log.checksums = true"), 0o600))
	parent := parsedConfigFlags(t, fx.Options(), "--config", "-odd name", "--set", "node.data_dir=x", "--set", `node.data_dir="a=b, c"`)
	want, err := parent.load()
	require.NoError(t, err)
	got, err := parsedConfigFlags(t, fx.Options(), parent.args()...).load()
	require.NoError(t, err)
	require.Equal(t, want.Config, got.Config)
	require.True(t, got.Config.Log.Checksums)
}

func TestLoadingAConfigRunsNothingThatIsMeantForANode(t *testing.T) {
	t.Chdir(t.TempDir())
	invoked := false
	invoke := fx.Invoke(func() { invoked = true })
	_, err := parsedConfigFlags(t, fx.Options(invoke, fx.Module("own", invoke))).load()
	require.NoError(t, err)
	require.False(t, invoked)
}

package cli

import (
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"
)

func runWithoutInput(t *testing.T, args ...string) (status int, stdout, stderr string) {
	t.Helper()
	var out, errOut strings.Builder
	status = Run(t.Context(), args, Streams{In: strings.NewReader(""), Out: &out, Err: &errOut})
	return status, out.String(), errOut.String()
}

func TestEveryCommandHasHelpWithAnExample(t *testing.T) {
	var check func(path []string, cmd *cobra.Command)
	check = func(path []string, cmd *cobra.Command) {
		path = append(path, cmd.Name())
		status, stdout, stderr := runWithoutInput(t, append(path, "--help")...)
		require.Equal(t, exitSuccess, status)
		require.Contains(t, stdout, "Examples:")
		require.Contains(t, cmd.Example, "ramkeep "+strings.Join(path, " "))
		require.Empty(t, stderr)
		for _, child := range cmd.Commands() {
			check(path, child)
		}
	}
	for _, cmd := range commands(fx.Options()) {
		check(nil, cmd)
	}
}

func TestVersionAndCompletion(t *testing.T) {
	require.Regexp(t, `^ramkeep version \S+ \(go.*, \w+/\w+.*\)\n$`, printed(t, "version"))
	require.Equal(t, printed(t, "version"), printed(t, "--version"))
	require.Contains(t, printed(t, "completion", "bash"), "__start_ramkeep")
	_, choices, _ := runWithoutInput(t, cobra.ShellCompRequestCmd, "bench", "--workload", "")
	require.Contains(t, choices, "zipf\n")
}

func TestWrongUsageOrConfigIsOneLineAndStatus2(t *testing.T) {
	t.Chdir(t.TempDir())
	// With this in place, no case can start a node by mistake.
	require.NoError(t, os.WriteFile(defaultConfigFile, []byte("[node]\nport = 1"), 0o600))
	for line, want := range map[string]string{
		"serv":                        "Did you mean this? serve (see 'ramkeep --help')",
		"serve --port 1":              "unknown flag: --port (see 'ramkeep serve --help')",
		"serve now":                   `"now"`,
		"serve --set":                 "needs an argument",
		"serve --set log.checksums":   "want table.key=value",
		"serve --config=":             "--config is empty",
		"serve --config missing.toml": "missing.toml: cannot read the config",
		"serve":                       "config.toml, line 2: node.port: unknown key",
	} {
		t.Run(line, func(t *testing.T) {
			status, stdout, stderr := runWithoutInput(t, strings.Fields(line)...)
			require.Equal(t, exitUsage, status)
			require.Empty(t, stdout)
			require.Contains(t, stderr, want)
			require.Equal(t, 1, strings.Count(stderr, "\n"))
		})
	}
}

func TestFailureIsOneLineOfPlainText(t *testing.T) {
	var stderr strings.Builder
	err := errors.Join(errors.New("open größe\x1b[2J"), errors.New("close: failed too"))
	require.Equal(t, exitFailure, report(&stderr, new(cobra.Command), err))
	require.Equal(t, `ramkeep: open größe\x1b[2J; close: failed too`+"\n", stderr.String())
}

func TestAddrFlagTakesOnlyHostAndPort(t *testing.T) {
	cmd := new(cobra.Command)
	address := addAddrFlag(cmd)
	require.ErrorContains(t, cmd.ParseFlags([]string{"--addr", "localhost"}), "want HOST:PORT")
	require.NoError(t, cmd.ParseFlags([]string{"--addr", "[::1]:1"}))
	require.Equal(t, "[::1]:1", *address)
}

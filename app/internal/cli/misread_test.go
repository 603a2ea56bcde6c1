package cli

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/plugin"
	"github.com/ramkeep/ramkeep/core"
)

const notExpanded = "ramkeep expands neither ~ nor variables"

// warningsOf returns what "config check" writes to standard error for a valid config.
func warningsOf(t *testing.T, args string) string {
	t.Helper()
	tape := plugin.Register("tape", tapeSettings{}, func(context.Context, plugin.Env, tapeSettings) (core.Device, error) {
		panic("a check opens nothing")
	})
	var stdout, stderr strings.Builder
	status := Run(t.Context(), strings.Fields("config check "+args), Streams{Out: &stdout, Err: &stderr}, tape)
	require.Equal(t, exitSuccess, status, "%s: %s", args, &stderr)
	require.Contains(t, stdout.String(), "is valid")
	return stderr.String()
}

func TestShellSyntaxInAPathOrAddressIsRefused(t *testing.T) {
	t.Chdir(t.TempDir())
	lines := []string{
		"serve --set node.data_dir=~/rk",
		"config check --set device.kind=raw --set device.raw.path=/dev/$DISK",
		`config check --set cluster.superpeers=["a:7379","$(POD).rk:7379"]`,
		`config check --set cluster.etcd=["http://user:pa$sword@${ETCD}:2379"]`,
		"config check --config ~ann/node.toml",
		"certs --dir=~/certs localhost", "bench --dir=$SSD", "demo --dir=${TMPDIR}", "format $IMAGE --size 64MiB",
		"import ~/words.txt", "export --data-dir=~/rk", "check ~/rk", "inspect $HOME/rk",
		"status --addr=${POD}:7379", "migrate --zone 0001000000000001 --to=$ADDRESS",
		"status --password-file=~/password", "status --ca-file=~/ca.crt",
	}
	_, shown, _ := runWithoutInput(t, "config", "show")
	for _, key := range keysOf(t, shown) {
		if strings.HasSuffix(key, "address") {
			lines = append(lines, "config check --set "+key+"=${POD}.rk:7379")
		} else if strings.HasSuffix(key, "_file") || strings.HasSuffix(key, "_dir") {
			lines = append(lines, "config check --set "+key+"=$HOME/rk", "config check --set "+key+"=~")
		}
	}
	for _, line := range lines {
		status, _, stderr := runWithoutInput(t, strings.Fields(line)...)
		require.Equal(t, exitUsage, status, line)
		require.Contains(t, stderr, notExpanded, line)
		require.NotContains(t, stderr, `"$sword"`)
	}
	made, err := os.ReadDir(".")
	require.NoError(t, err)
	require.Empty(t, made)
}

func TestPathThatOnlyLooksLikeShellSyntaxIsUsed(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, dir := range []string{"./~/new", "rk~", "/mnt/c$/rk", "costs-$5"} {
		require.Empty(t, warningsOf(t, "--set node.data_dir="+dir))
	}
	require.NoError(t, os.MkdirAll(filepath.Join("~", "rk"), 0o700))
	require.Contains(t, warningsOf(t, "--set node.data_dir=~/rk"), `that name exists, so "~/rk" is used`)
	require.NoError(t, os.Mkdir("c$share", 0o700))
	require.Contains(t, warningsOf(t, "--set node.data_dir=c$share/new/rk"), "that name exists")
	require.Contains(t, warningsOf(t, "--set device.kind=memory --set node.data_dir=$HOME/rk"), "it has no effect")

	warning := warningsOf(t, `--set device.kind=tape --set device.tape.drives=["$DRIVE"]`)
	require.Contains(t, warning, "device.tape.drives: it seems to have a ~ or a variable")
}

func TestKeyWithoutEffectGetsAWarning(t *testing.T) {
	for args, want := range map[string]string{
		"--set device.raw.path=~/image":                                     `"raw" is not the chosen kind: device.kind is "direct"; set device.kind = "raw"`,
		"--set placer.random.distinct_racks=true":                           `"random" is not the chosen kind: placer.kind is "copyset"`,
		"--set selector.timestamp.hot_to_cold=0s":                           `"timestamp" is not the chosen kind`,
		`--set device.tape.drives=["a"]`:                                    `"tape" is not the chosen kind`,
		"--set cluster.etcd_prefix=/other/":                                 "cluster.etcd is empty",
		"--set node.rack=east":                                              "placer.copyset.distinct_racks is false",
		"--set log.scrub_rate=1MiB --set log.scrub_interval=0s":             "turns the scrub off",
		"--set log.primary_log_size=1GiB --set log.secondary_buffer_size=0": "there is no primary log",
		"--set clients.buffer_limit=1GiB --set node.memory_limit=1GiB":      "only 512MiB of it is used",
	} {
		warnings := warningsOf(t, args)
		require.Regexp(t, `^warning: --set [^\n]+\n$`, warnings, args)
		require.Contains(t, warnings, want)
	}
}

func TestDefaultsAndKeysWithEffectGetNoWarning(t *testing.T) {
	for _, args := range []string{
		"", "--set device.kind=memory --set placer.kind=random", "--set device.tape.drives=[]",
		"--set node.memory_limit=256MiB", "--set log.secondary_buffer_size=0 --set log.primary_log_size=0",
		"--set placer.kind=random --set placer.random.distinct_racks=true --set node.rack=east",
		`--set cluster.etcd=["localhost:2379"] --set cluster.etcd_prefix=/other/`,
	} {
		require.Empty(t, warningsOf(t, "--config ../../../config.toml "+args), args)
	}
}

func TestValueThatIsProbablyMistypedGetsAWarning(t *testing.T) {
	const stray = "takes that as a part of the value"
	empty := filepath.Join(t.TempDir(), "empty.toml")
	require.NoError(t, os.WriteFile(empty, []byte("\r\n"), 0o600))
	for _, c := range []struct {
		want string
		args []string
	}{
		{stray, []string{"--set", "node.data_dir = /var/lib/rk"}},
		{stray, []string{"--set", "node.data_dir=/var/lib/rk\r"}},
		{stray, []string{"--set", `node.data_dir="C:\temp"`}},
		{stray, []string{"--set", "node.data_dir=“rk”"}},
		{`if the unit is missing, write it as in "256MiB"`, []string{"--set", "node.memory_limit=256"}},
		{"the file is empty", []string{"--config", empty}},
		{"--config is given more than once", []string{"--config", empty, "--config=" + os.DevNull}},
	} {
		status, _, stderr := runWithoutInput(t, append([]string{"config", "check"}, c.args...)...)
		require.Equal(t, exitSuccess, status, stderr)
		require.Regexp(t, `^warning: [^\n]+\n$`, stderr, c.args)
		require.Contains(t, stderr, c.want)
	}
	require.Empty(t, warningsOf(t, "--config /dev/null --config /dev/null --set node.data_dir=l’été"))

	_, _, stderr := runWithoutInput(t, "placement", "--nodes", "0100", "--racks", "04", "--zones-per-node", "10")
	require.Regexp(t, "^warning: --nodes 0100 is read as an octal number, which is 64: .*\n$", stderr)
	_, _, stderr = runWithoutInput(t, "status", "--ca-file", "", "--timeout", "0s") // The timeout keeps it from dialing.
	require.Contains(t, stderr, "warning: --ca-file is empty, and so counts as not given")
}

func TestConfigThatWasPastedIsRefusedWithTheCause(t *testing.T) {
	file := filepath.Join(t.TempDir(), "pasted.toml")
	for text, want := range map[string]string{
		"```toml\n[node]\n```":            "remove the code fence",
		"[node]\nrack =\u00a0\"a\"":       "it has U+00A0 where a plain space",
		"[node]\n\u00a0 rack = \"a\"":     "it has U+00A0 where a plain space",
		"[node]\nrack = “a”":              "it has U+201C where a plain space",
		"[replication]\nreplicas = \"2\"": "without quotes",
	} {
		require.NoError(t, os.WriteFile(file, []byte(text), 0o600))
		status, _, stderr := runWithoutInput(t, "config", "check", "--config", file)
		require.Equal(t, exitUsage, status, text)
		require.Contains(t, stderr, want)
	}
}

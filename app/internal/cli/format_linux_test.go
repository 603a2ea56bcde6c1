package cli

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestFormatSaysWhatStopsItAndHowToGoOn(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.WriteFile("notes.txt", []byte("keep me"), 0o600))
	for _, step := range []struct {
		line   string
		status int
		want   string
	}{
		{"format", exitUsage, "accepts 1 arg"},
		{"format logs.img", exitFailure, "add --size"},
		{"format logs.img --size 4GB", exitUsage, "want a size"},
		{"format logs.img --size 0", exitUsage, "want at least 1MiB"},
		{"format logs.img --size 8MiB", exitSuccess, "formatted logs.img: 7.8 MiB for logs"},
		{"format logs.img", exitFailure, "a ramkeep store; check the path, and add --force"},
		{"format logs.img --force --size 16MiB", exitSuccess, "15.7 MiB"},
		{"format notes.txt --size 8MiB", exitFailure, "data of an unknown kind"},
		{"format . --force", exitFailure, "neither a block device nor an image file"},
	} {
		status, stdout, stderr := runWithoutInput(t, strings.Fields(step.line)...)
		require.Contains(t, stdout+stderr, step.want, step.line)
		require.Equal(t, step.status, status, step.line)
	}
	notes, err := os.ReadFile("notes.txt")
	require.NoError(t, err)
	require.Equal(t, "keep me", string(notes))
}

func TestBenchRunsOnEveryBackend(t *testing.T) {
	t.Chdir(t.TempDir())
	status, _, stderr := runWithoutInput(t, "format", "logs.img", "--size", "64MiB")
	require.Equal(t, exitSuccess, status, stderr)
	for _, kind := range []string{"buffered", "direct", "memory", "raw", "raw"} { // A run leaves a raw store empty.
		status, stdout, stderr := runWithoutInput(t, "bench", "--chunks", "20000", "--updates", "40000", "--json",
			"--set", "device.kind="+kind, "--set", "device.raw.path=logs.img", "--set", "log.zone_size=1MiB", "--set", "log.segment_size=64KiB")
		require.Equal(t, exitSuccess, status, "%s: %s", kind, stderr)
		var result struct{ Verified bool }
		require.NoError(t, json.Unmarshal([]byte(stdout), &result))
		require.True(t, result.Verified, kind)
	}
}

package cli

import (
	"context"
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/plugin"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/placement"
)

func placementJSON(t *testing.T, flags string, options ...fx.Option) (copysets int, probability float64) {
	t.Helper()
	var stdout, stderr strings.Builder
	status := Run(t.Context(), strings.Fields("placement --json "+flags), Streams{Out: &stdout, Err: &stderr}, options...)
	require.Equal(t, exitSuccess, status, stderr.String())
	require.Regexp(t, `^(warning: .* is not the chosen kind.*\n)?$`, stderr.String())
	var result map[string]float64
	require.NoError(t, json.Unmarshal([]byte(stdout.String()), &result))
	require.Len(t, result, 2)
	return int(result["copysets"]), result["loss_probability"]
}

func TestPlacementReproducesThePublishedCopysetFigures(t *testing.T) {
	if testing.Short() {
		t.Skip("simulating 5,000 nodes is slow under the race detector")
	}
	const cluster = "--placer copyset --nodes 5000 --replicas 3 --zones-per-node 20 --fail 0.01"
	copysets, probability := placementJSON(t, cluster+" --scatter-width 2")
	require.Equal(t, 1667, copysets)
	require.InDelta(t, 0.0015, probability, 0.0001)

	copysets, probability = placementJSON(t, cluster+" --scatter-width 10")
	require.Equal(t, 5*1667, copysets)
	require.InDelta(t, 0.0078, probability, 0.0001)
}

func TestPlacementTakesFromTheConfigWhatTheFlagsLeaveOut(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.WriteFile(defaultConfigFile, []byte("replication.replicas = 2\nplacer.copyset.scatter_width = 3"), 0o600))
	type settings struct{ Width int }
	wide := plugin.Register("wide", settings{}, func(_ context.Context, _ plugin.Env, s settings) (core.ReplicaPlacer, error) {
		return placement.Copyset(placement.CopysetOptions{ScatterWidth: s.Width}), nil
	})
	for flags, want := range map[string]int{
		"":                  3 * 30,
		"--scatter-width 1": 30,
		"--replicas 4":      15,
		"--placer wide --set placer.wide.width=2":                              2 * 30,
		"--placer random --racks 2 --set placer.random.distinct_racks=true":    30 * 30,
		"--scatter-width 1 --founders 58":                                      29 + 1,
		"--scatter-width 1 --founders 58 --set placer.copyset.joins=immediate": 29 + 2,
	} {
		copysets, _ := placementJSON(t, "--nodes 60 --fail 0 "+flags, wide)
		require.Equal(t, want, copysets, flags)
	}
}

func TestPlacementPrintsATable(t *testing.T) {
	status, stdout, _ := runWithoutInput(t, "placement", "--nodes=6", "--fail=0.5")
	require.Equal(t, exitSuccess, status)
	require.Contains(t, stdout, "6, of which 3 fail")
	require.Contains(t, stdout, "loss probability  10% (") // 2 of the 20 sets of three
}

func TestPlacementRefusesBadFlags(t *testing.T) {
	for flags, want := range map[string]string{
		"--nodes 1":                      "--nodes is 1: want 2 to 65535",
		"--nodes 65536":                  "--nodes is 65536",
		"--nodes 5 --founders 6":         "--founders is 6: want 0 to 5",
		"--racks -1":                     "--racks is -1",
		"--zones-per-node 0":             "--zones-per-node is 0",
		"--fail 5":                       "such as 0.01 for 1%",
		"--fail NaN":                     "--fail is NaN",
		"--replicas 0":                   "--replicas 0: replication.replicas: got 0, want 1 to 16",
		"--scatter-width 0":              "--scatter-width 0: placer.copyset: scatter_width is 0: want 1 to 500",
		"--placer ring":                  "want copyset or random",
		"--set placer.copyset.joins=now": "want batched or immediate",
	} {
		status, stdout, stderr := runWithoutInput(t, strings.Fields("placement "+flags)...)
		require.Equal(t, exitUsage, status, flags)
		require.Empty(t, stdout)
		require.Contains(t, stderr, want)
	}
}

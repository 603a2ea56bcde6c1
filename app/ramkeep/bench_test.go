package main

import (
	"encoding/json"
	"maps"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/bench"
)

// runBench runs a small benchmark over two zones, which must leave nothing behind.
func runBench(t *testing.T, status int, flags string) *process {
	t.Helper()
	dir := t.TempDir()
	args := []string{"bench", "--chunks", "20000", "--size", "64", "--dir", dir}
	for _, setting := range smallLogs {
		args = append(args, "--set", setting)
	}
	p := run(t, status, "", append(args, strings.Fields(flags)...)...)
	for _, place := range []string{dir, p.Dir} {
		left, err := os.ReadDir(place)
		require.NoError(t, err)
		require.Empty(t, left)
	}
	return p
}

// benchPhases returns the phases of a verified run, which must have just these keys.
func benchPhases(t *testing.T, flags string, keys map[string][]string) map[string]map[string]float64 {
	t.Helper()
	var result map[string]json.RawMessage
	require.NoError(t, json.Unmarshal([]byte(runBench(t, 0, "--json "+flags).stdout.String()), &result))
	require.Equal(t, "true", string(result["verified"]))
	require.Len(t, result, len(keys)+2)
	require.Equal(t, runtime.GOOS == "linux", decoded[int64](t, string(result["log_ram_bytes"])) > 1<<20)

	phases := map[string]map[string]float64{}
	for name, want := range keys {
		var phase map[string]float64
		require.NoError(t, json.Unmarshal(result[name], &phase), name)
		require.ElementsMatch(t, append(want, "seconds", "chunks_per_s"), slices.Collect(maps.Keys(phase)), name)
		phases[name] = phase
	}
	return phases
}

func TestBenchWithoutUpdatesHasNoUpdatePhase(t *testing.T) {
	t.Parallel()
	for _, flags := range []string{"", "--remote"} {
		phases := benchPhases(t, flags, map[string][]string{"load": {"disk_bytes"}, "recover": nil})
		require.Greater(t, phases["load"]["disk_bytes"], 20_000*64.0)
	}
}

func TestBenchVerifiesUpdates(t *testing.T) {
	t.Parallel()
	for _, flags := range []string{
		"",
		"--workload sequential --set selector.kind=basic",
		"--remote --workload zipf --seed 7 --set selector.kind=timestamp",
		"--remote --workload hotncold --batch 7 --set selector.kind=random",
	} {
		phases := benchPhases(t, "--updates 40001 "+flags, map[string][]string{
			"load":    {"disk_bytes"},
			"update":  {"disk_bytes", "peak_utilization", "p95_utilization", "rewritten_bytes"},
			"recover": nil,
		})
		update := phases["update"]
		require.InDelta(t, 40_001, update["seconds"]*update["chunks_per_s"], 0.01, flags)
		require.Greater(t, phases["load"]["disk_bytes"], 20_000*64.0, flags)
		require.Greater(t, update["disk_bytes"], 40_001*64+update["rewritten_bytes"], flags)
		require.Greater(t, update["p95_utilization"], 0.4, flags)
		require.GreaterOrEqual(t, update["peak_utilization"], update["p95_utilization"], flags)
	}
}

func TestBenchPrintsEveryPhaseAsText(t *testing.T) {
	t.Parallel()
	require.Regexp(t, `^load .*\nupdate .*\n +utilization .* MB rewritten\nrecover .*\nverified true\n$`,
		runBench(t, 0, "--updates 100").stdout.String())
}

func TestBenchRefusesWrongFlags(t *testing.T) {
	t.Parallel()
	for flags, want := range map[string]string{
		"--workload zipf":              "add --updates",
		"--seed 2":                     "add --updates",
		"--updates 1 --workload zipff": "want sequential, random, zipf or hotncold",
		"--updates -1":                 "--updates is -1: want 0 to",
		"--updates 4294967296":         "want 0 to 4294967295",
		"--chunks 0":                   "--chunks is 0",
		"--batch 0":                    "--batch is 0",
		"--set log.activation=60%":     "write 0.6",
	} {
		p := runBench(t, 2, flags)
		require.Contains(t, p.stderr.String(), want)
		require.Empty(t, p.stdout.String())
	}
}

func TestBenchTimesItsWaits(t *testing.T) {
	t.Parallel()
	result := decoded[bench.Result](t, runBench(t, 0, "--json --wait-every 50 --updates 5000").stdout.String())
	for _, l := range []*bench.Latency{result.Load.Latency, result.Update.Latency} {
		require.True(t, 0 < l.P50 && l.P50 <= l.P99 && l.P99 <= l.P999, "%+v", l)
	}
}

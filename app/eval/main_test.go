package main

import (
	"bytes"
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/eval/internal/peers"
	"github.com/ramkeep/ramkeep/app/eval/internal/report"
)

func TestMain(m *testing.M) {
	peers.ServeIfAsked()
	os.Exit(m.Run())
}

func TestQuickRunMeasuresAndPlotsEverything(t *testing.T) {
	for _, tool := range []string{"fio", "redis-server", "redis-benchmark"} {
		if _, err := exec.LookPath(tool); err != nil && os.Getenv("RAMKEEP_TEST_ALL") != "1" {
			t.Skip(err)
		}
	}
	o := options{out: t.TempDir(), dir: t.TempDir(), quick: true}
	var tables bytes.Buffer
	require.NoError(t, run(t.Context(), o, experiments(), &tables, io.Discard))
	for _, e := range experiments() {
		require.Contains(t, tables.String(), e.Title)
		text, err := os.ReadFile(filepath.Join(o.out, e.Name+".json"))
		require.NoError(t, err)
		var result report.Result
		require.NoError(t, json.Unmarshal(text, &result))
		measured := map[string]bool{}
		for _, c := range result.Cases {
			require.NotEmpty(t, c.Figures, "%s %s", e.Name, c.Series)
			for key := range c.Figures {
				measured[key] = true
			}
		}
		require.Len(t, measured, len(e.Metrics), e.Name)
		require.FileExists(t, filepath.Join(o.out, e.Name+".svg"))
	}
	left, err := os.ReadDir(o.dir)
	require.NoError(t, err)
	require.Empty(t, left)
}

func TestUnknownExperimentIsRefusedWithTheChoices(t *testing.T) {
	_, err := choose(options{rounds: 1, only: "load,lode"})
	require.ErrorContains(t, err, `"lode": want load, updates`)
}

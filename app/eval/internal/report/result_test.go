package report

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestRunsAreSummedUpAsMedianAndRange(t *testing.T) {
	rate := Metric{"rate", "Rate"}
	r := New(Description{Metrics: []Metric{rate, {"other", "Other"}}})
	r.Cases = []Case{{Series: "a", At: "b"}}
	for i, median := range []float64{9, 5, 2, 3} {
		r.Add(0, Measures{rate: []float64{9, 1, 2, 4}[i], {"unasked", ""}: 1})
		require.InDelta(t, median, r.Cases[0].Figures["rate"].Median, 0)
	}
	var table strings.Builder
	require.NoError(t, WriteTable(&table, r))
	require.Contains(t, table.String(), "| a, b | 3 (1 to 9) | |\n")
}

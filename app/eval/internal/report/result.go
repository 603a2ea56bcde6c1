// Package report sums up the runs of an experiment, as JSON, a table and a plot.
package report

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
)

// Metric is something that is measured.
type Metric struct {
	Key string `json:"key"`
	// Label ends in the unit.
	Label string `json:"label"`
}

// Measures are the outcome of one run.
type Measures map[Metric]float64

// Description is what is known of an experiment before it runs.
type Description struct {
	Name  string `json:"name"`
	Title string `json:"title"`
	// Axis says what the cases of a series differ in.
	Axis    string   `json:"axis,omitempty"`
	Metrics []Metric `json:"metrics"`
}

// Result is an experiment with its figures.
type Result struct {
	Description
	Machine string `json:"machine"`
	Cases   []Case `json:"cases"`
}

// Case is one series at one point.
type Case struct {
	Series string `json:"series"`
	At     string `json:"at,omitempty"`
	// Figures go by the keys of the metrics. A case need not have all.
	Figures map[string]Figure `json:"figures"`
}

// Figure sums up runs.
type Figure struct {
	Median float64   `json:"median"`
	Min    float64   `json:"min"`
	Max    float64   `json:"max"`
	Runs   []float64 `json:"runs"`
}

// New returns a result without cases.
func New(d Description) *Result {
	return &Result{Description: d, Machine: fmt.Sprintf("%s/%s, %d cores, %s", runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runtime.Version())}
}

// Add adds a run to the case at an index.
func (r *Result) Add(i int, measures Measures) {
	c := &r.Cases[i]
	if c.Figures == nil {
		c.Figures = map[string]Figure{}
	}
	for _, metric := range r.Metrics {
		if value, ok := measures[metric]; ok {
			runs := slices.Concat(c.Figures[metric.Key].Runs, []float64{rounded(value, 4)})
			sorted, n := slices.Sorted(slices.Values(runs)), len(runs)
			c.Figures[metric.Key] = Figure{Median: rounded((sorted[(n-1)/2]+sorted[n/2])/2, 4), Min: sorted[0], Max: sorted[n-1], Runs: runs}
		}
	}
}

func rounded(value float64, digits int) float64 {
	value, _ = strconv.ParseFloat(strconv.FormatFloat(value, 'g', digits, 64), 64) // It was just formatted.
	return value
}

// Save writes NAME.json and NAME.svg.
func (r *Result) Save(dir string) error {
	text, err := json.Marshal(r)
	if err != nil {
		return err
	}
	path := filepath.Join(dir, r.Name)
	return errors.Join(os.WriteFile(path+".json", append(text, '\n'), 0o666), r.savePlot(path+".svg"))
}

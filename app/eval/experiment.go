package main

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ramkeep/ramkeep/app/eval/internal/report"
	"github.com/ramkeep/ramkeep/app/eval/internal/trial"
)

// experiment compares some series, each at some points.
type experiment struct {
	report.Description
	// tools are the programs that it needs.
	tools []string
	cases []point
}

type point struct {
	series, at string
	trial      trial.Trial
}

func (e *experiment) add(series, at string, t trial.Trial) {
	e.cases = append(e.cases, point{series, at, t})
}

// run takes the cases in a new order in each round, so that a noisy spell hits all contenders alike.
func (e *experiment) run(ctx context.Context, lab *trial.Lab, o options, progress io.Writer) (*report.Result, error) {
	cases, rounds := e.cases, o.rounds
	if o.quick {
		e.Title += " (scaled down: the figures mean nothing)"
		seen := map[string]bool{}
		cases, rounds = slices.DeleteFunc(slices.Clone(cases), func(p point) bool {
			defer func() { seen[p.series] = true }()
			return seen[p.series]
		}), 1
	}
	result := report.New(e.Description)
	for _, p := range cases {
		result.Cases = append(result.Cases, report.Case{Series: p.series, At: p.at})
	}
	for round := range rounds {
		for done, i := range rand.Perm(len(cases)) {
			p, began := cases[i], time.Now()
			measures, err := lab.Run(ctx, p.trial)
			if err != nil {
				return nil, fmt.Errorf("%s %s: %w", p.series, p.at, err)
			}
			result.Add(i, measures)
			fmt.Fprintf(progress, "%s %d/%d: %s %s, %.1f s\n", e.Name, round*len(cases)+done+1, rounds*len(cases), p.series, p.at, time.Since(began).Seconds())
		}
	}
	return result, nil
}

// Eval reruns the paper's evaluation beside today's peers, and writes JSON and SVG plots.
//
//	go run -C app/eval . -out results
//
// It builds ramkeep from the source around it, and needs fio, redis-server and redis-benchmark.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/ramkeep/ramkeep/app/eval/internal/peers"
	"github.com/ramkeep/ramkeep/app/eval/internal/report"
	"github.com/ramkeep/ramkeep/app/eval/internal/trial"
)

type options struct {
	out, dir, only, raw string
	rounds              int
	quick               bool
}

func main() {
	peers.ServeIfAsked()
	var o options
	flag.StringVar(&o.out, "out", "results", "write a .json and a .svg for each experiment to `DIR`")
	flag.StringVar(&o.dir, "dir", os.TempDir(), "measure the disk that `DIR` is on; it takes up to 16 GiB")
	flag.StringVar(&o.only, "only", "", "run only the experiments with these `NAMES`, separated by commas")
	flag.StringVar(&o.raw, "raw", "", "give the raw backend the empty, formatted `DEVICE`, in place of an image file")
	flag.IntVar(&o.rounds, "rounds", 3, "run each case `N` times")
	flag.BoolVar(&o.quick, "quick", false, "run each series once, at a tiny size: it only shows that all works")
	flag.Parse()
	chosen, err := choose(o)
	if err != nil {
		fmt.Fprintln(os.Stderr, "eval:", err)
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err = run(ctx, o, chosen, os.Stdout, os.Stderr)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "eval:", err)
		os.Exit(1)
	}
}

func choose(o options) ([]experiment, error) {
	all := experiments()
	switch {
	case flag.NArg() > 0:
		return nil, fmt.Errorf("unexpected argument %q: name experiments with -only", flag.Arg(0))
	case o.rounds < 1:
		return nil, fmt.Errorf("-rounds is %d: want at least 1", o.rounds)
	case o.only == "":
		return all, nil
	}
	var chosen []experiment
	var names []string
	for _, e := range all {
		names = append(names, e.Name)
	}
	for name := range strings.SplitSeq(o.only, ",") {
		i := slices.Index(names, name)
		if i < 0 {
			return nil, fmt.Errorf("there is no experiment %q: want %s", name, strings.Join(names, ", "))
		}
		chosen = append(chosen, all[i])
	}
	return chosen, nil
}

func run(ctx context.Context, o options, chosen []experiment, out, progress io.Writer) (err error) {
	if err := os.MkdirAll(o.out, 0o777); err != nil {
		return err
	}
	fmt.Fprintln(progress, "building ramkeep")
	lab, err := trial.NewLab(ctx, o.dir, o.raw, o.quick)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, lab.Close()) }()
	for _, e := range chosen {
		if err := lab.Need(e.tools...); err != nil {
			return fmt.Errorf("%s: %w", e.Name, err)
		}
	}
	for _, e := range chosen {
		result, err := e.run(ctx, lab, o, progress)
		if err != nil {
			return fmt.Errorf("%s: %w", e.Name, err)
		}
		if err := errors.Join(result.Save(o.out), report.WriteTable(out, result)); err != nil {
			return err
		}
	}
	return nil
}

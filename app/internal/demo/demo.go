// Package demo shows a failover on a cluster of local processes.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/ramkeep/ramkeep/app/client"
	"github.com/ramkeep/ramkeep/app/internal/admin"
	"github.com/ramkeep/ramkeep/app/internal/progress"
	"github.com/ramkeep/ramkeep/app/internal/remote"
)

const (
	// patience bounds each wait for the cluster.
	patience = 2 * time.Minute
	// pollPause is the grain of the times that come from asking for the status.
	pollPause = 25 * time.Millisecond
)

var dialer = remote.Dialer{Timeout: patience}

// Options say what to load.
type Options struct {
	Chunks, Size int
	// Dir is where the directory of the nodes is made. Empty is the system's for temporary files.
	Dir string
	// Stay keeps the cluster running, under updates, until the context ends.
	Stay bool
}

// Run tells its story on out as it happens, and shows progress on a terminal. It leaves no
// process or file behind.
func Run(ctx context.Context, options Options, out, terminal io.Writer) error {
	// A node that dies unasked ends the demo at once, and is the cause.
	run, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	d := &demo{Options: options, story: story{out}, terminal: terminal}
	var err error
	if d.cluster, err = newCluster(options, fail); err != nil {
		return err
	}
	if err = d.run(run); ctx.Err() != nil && d.staying {
		err = nil
	} else if ctx.Err() != nil {
		err = remote.ErrInterrupted
	} else if err != nil && run.Err() != nil {
		err = context.Cause(run)
	}
	if err := errors.Join(err, d.cluster.close()); err != nil {
		return err
	}
	return d.story.cleaned()
}

type demo struct {
	Options
	story    story
	terminal io.Writer
	cluster  *cluster
	client   *client.Client
	data     data
	// staying says that the story is told.
	staying bool
}

func (d *demo) run(ctx context.Context) error {
	took, err := d.step(func() string { return "starting the nodes" }, func() error { return d.start(ctx) })
	if err != nil {
		return err
	}
	d.story.started(d.cluster, took)

	// New chunks go to the first seed.
	if d.client, err = client.Dial(ctx, []string{d.cluster.master().address}, client.Options{Timeout: patience}); err != nil {
		return err
	}
	defer func() { _ = d.client.Close() }() // It never fails.
	d.data.size = d.Size
	if took, err = d.step(d.counting("loading"), func() error { return d.data.load(ctx, d.client, d.Chunks) }); err != nil {
		return err
	}
	before, err := d.await(ctx, "become healthy", healthyWith(nodeCount))
	if err != nil {
		return err
	}
	d.story.loaded(d.Options, d.cluster, before, took)

	f := failover{demo: d, before: before}
	if err := f.run(ctx); err != nil || !d.Stay {
		return err
	}
	d.staying = true
	d.story.staying(d.cluster)
	return d.data.churn(ctx, d.client)
}

func (d *demo) start(ctx context.Context) error {
	if err := d.cluster.start(ctx); err != nil {
		return err
	}
	_, err := d.await(ctx, "start", healthyWith(nodeCount))
	return err
}

// step times work, and shows its progress meanwhile.
func (d *demo) step(describe func() string, work func() error) (time.Duration, error) {
	defer progress.Start(d.terminal, describe)()
	start := time.Now()
	err := work()
	return time.Since(start), err
}

func (d *demo) counting(doing string) func() string {
	d.data.done.Store(0)
	return func() string {
		return fmt.Sprintf("%s: %s of %s chunks", doing, grouped(int(d.data.done.Load())), grouped(d.Chunks))
	}
}

// await returns the first status of which something is true.
func (d *demo) await(ctx context.Context, goal string, reached func(admin.Status) bool) (last admin.Status, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	done := false
	err = admin.Watch(ctx, dialer, d.cluster.nodes[0].address, pollPause, func(status admin.Status) bool {
		last, done = status, reached(status)
		return !done
	})
	switch {
	case done:
		return last, nil
	case err == nil:
		err = errors.New(last.Summary())
	}
	return last, fmt.Errorf("the cluster did not %s within %v: %w", goal, patience, err)
}

func healthyWith(nodes int) func(admin.Status) bool {
	return func(status admin.Status) bool {
		up := 0
		for _, node := range status.Nodes {
			if node.Up {
				up++
			}
		}
		return status.Healthy && up == nodes
	}
}

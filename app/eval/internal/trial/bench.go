package trial

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"

	"github.com/ramkeep/ramkeep/core/chunklog"

	"github.com/ramkeep/ramkeep/app/eval/internal/peers"
	"github.com/ramkeep/ramkeep/app/eval/internal/report"
	"github.com/ramkeep/ramkeep/app/internal/bench"
)

// What Bench and Peer measure. Bytes are those of the values, and latencies those of the last write phase.
var (
	LoadRate      = report.Metric{Key: "load", Label: "Load, million chunks/s"}
	LoadBytes     = report.Metric{Key: "load_mb", Label: "Load, MB/s"}
	UpdateRate    = report.Metric{Key: "update", Label: "Updates, million/s"}
	Rewritten     = report.Metric{Key: "rewritten", Label: "Bytes rewritten per byte updated"}
	RecoveryRate  = report.Metric{Key: "recovery", Label: "Recovery, million chunks/s"}
	RecoveryBytes = report.Metric{Key: "recovery_mb", Label: "Recovery, MB/s"}
	LogRAM        = report.Metric{Key: "ram_mb", Label: "Peak RAM while writing, MB"}
	P50           = report.Metric{Key: "p50", Label: "Median, ms"}
	P99           = report.Metric{Key: "p99", Label: "p99, ms"}
	P999          = report.Metric{Key: "p999", Label: "p99.9, ms"}
)

// Bench is "ramkeep bench".
type Bench struct {
	bench.Spec
	// ZoneSize is 0 for the default.
	ZoneSize    int64
	Settings    []string
	Remote, Raw bool
}

func (b Bench) zoneSize() int64 { return cmp.Or(b.ZoneSize, chunklog.DefaultOptions().ZoneSize) }

func (b Bench) run(ctx context.Context, lab *Lab) (report.Measures, error) {
	spec := lab.scaledSpec(b.Spec)
	args := []string{
		"bench", "--json", fmt.Sprint("--remote=", b.Remote), fmt.Sprint("--chunks=", spec.Chunks), fmt.Sprint("--size=", spec.Size),
		fmt.Sprint("--batch=", spec.Batch), fmt.Sprint("--wait-every=", spec.WaitEvery), fmt.Sprint("--set=log.zone_size=", b.zoneSize()),
	}
	if spec.Updates > 0 {
		args = append(args, fmt.Sprint("--updates=", spec.Updates), "--workload="+string(spec.Workload), fmt.Sprint("--seed=", spec.Seed))
	}
	for _, setting := range b.Settings {
		args = append(args, "--set="+setting)
	}
	if b.Raw {
		device := lab.raw
		if device == "" {
			device = filepath.Join(lab.dir, "image")
			if _, err := output(lab.command(ctx, lab.ramkeep, "format", device, "--size=2GiB")); err != nil {
				return nil, err
			}
		}
		args = append(args, "--set=device.kind=raw", "--set=device.raw.path="+device)
	}
	result, err := decode[bench.Result](lab.command(ctx, lab.ramkeep, args...))
	return measure(spec, result), err
}

// Peer is the same work on another store.
type Peer struct {
	Name string
	Work Bench
}

func (p Peer) run(ctx context.Context, lab *Lab) (report.Measures, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	job := peers.Job{Peer: p.Name, Dir: lab.dir, Spec: lab.scaledSpec(p.Work.Spec), ZoneSize: p.Work.zoneSize()}
	text, err := json.Marshal(job)
	if err != nil {
		return nil, err
	}
	cmd := lab.command(ctx, self)
	cmd.Env = append(os.Environ(), peers.JobVariable+"="+string(text))
	result, err := decode[bench.Result](cmd)
	return measure(job.Spec, result), err
}

func (l *Lab) scaledSpec(spec bench.Spec) bench.Spec {
	spec.Chunks, spec.Updates = l.scaled(spec.Chunks), l.scaled(spec.Updates)
	return spec
}

func measure(spec bench.Spec, r bench.Result) report.Measures {
	load, recovery, size := r.Load.ChunksPerSecond/1e6, r.Recover.ChunksPerSecond/1e6, float64(spec.Size)
	m := report.Measures{LoadRate: load, LoadBytes: load * size, RecoveryRate: recovery, RecoveryBytes: recovery * size, LogRAM: float64(r.LogRAM) / 1e6}
	latency := r.Load.Latency
	if u := r.Update; u != nil {
		m[UpdateRate], m[Rewritten], latency = u.ChunksPerSecond/1e6, float64(u.RewrittenBytes)/float64(spec.Updates)/size, u.Latency
	}
	if latency != nil {
		m[P50], m[P99], m[P999] = 1e3*latency.P50, 1e3*latency.P99, 1e3*latency.P999
	}
	return m
}

package trial

import (
	"bytes"
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/ramkeep/ramkeep/app/eval/internal/daemon"
	"github.com/ramkeep/ramkeep/app/eval/internal/report"
	"github.com/ramkeep/ramkeep/app/internal/ports"
)

// What Names measures.
var (
	PipelinedSets = report.Metric{Key: "set_p64", Label: "SET -c 50 -P 64, thousand/s"}
	PipelinedGets = report.Metric{Key: "get_p64", Label: "GET -c 50 -P 64, thousand/s"}
	Sets          = report.Metric{Key: "set", Label: "SET -c 50, thousand/s"}
	SetLatency    = report.Metric{Key: "set_p50", Label: "SET -c 1, median ms"}
	KeyOverhead   = report.Metric{Key: "overhead", Label: "RAM beyond name and value, B/key"}
	Restart       = report.Metric{Key: "restart", Label: "Restart after kill -9, s"}
)

const (
	// namedWrites hit three million of the five million keys.
	namedWrites = 4_600_000
	// entrySize is that of one of redis-benchmark's keys with its value.
	entrySize = 16 + 64
	// settling lets a server finish its work in the background before its RAM is read.
	settling = 2 * time.Second
)

// Names is redis-benchmark on one node, or on Redis.
type Names struct{ Redis bool }

func (n Names) start(ctx context.Context, lab *Lab) (*daemon.Daemon, error) {
	if n.Redis {
		return daemon.StartRedis(ctx, lab.dir)
	}
	addresses, err := ports.FreeBlocks(ctx, 1)
	if err != nil {
		return nil, err
	}
	d, err := daemon.StartNode(ctx, lab.ramkeep, lab.dir, addresses[0])
	if err != nil {
		return nil, err
	}
	return d, d.Await(ctx)
}

func (n Names) run(ctx context.Context, lab *Lab) (report.Measures, error) {
	d, err := n.start(ctx, lab)
	if err != nil {
		return nil, err
	}
	defer d.Kill()
	m := report.Measures{}
	hammer := func(requests int64, flags string) (thousands, median float64) {
		if err == nil {
			thousands, median, err = redisBenchmark(ctx, lab, d.Address, max(lab.scaled(requests), 100), flags)
		}
		return thousands, median
	}
	empty := d.Memory("VmRSS")
	m[PipelinedSets], _ = hammer(namedWrites, "-t set -c 50 -P 64")
	time.Sleep(time.Duration(lab.scaled(int64(settling))))
	full := d.Memory("VmRSS")
	keys, errKeys := countKeys(ctx, d)
	m[KeyOverhead] = float64(full-empty)/float64(keys) - entrySize
	m[PipelinedGets], _ = hammer(namedWrites, "-t get -c 50 -P 64")
	m[Sets], _ = hammer(100_000, "-t set -c 50")
	_, m[SetLatency] = hammer(5000, "-t set -c 1")
	before, errBefore := countKeys(ctx, d)
	if err := errors.Join(err, errKeys, errBefore); err != nil {
		return nil, err
	}

	d.Kill()
	began := time.Now()
	restarted, err := n.start(ctx, lab)
	if err != nil {
		return nil, err
	}
	defer restarted.Kill()
	m[Restart] = time.Since(began).Seconds()
	after, err := countKeys(ctx, restarted)
	if err == nil && after != before {
		err = fmt.Errorf("%d of %d keys are left after the restart", after, before)
	}
	return m, err
}

func countKeys(ctx context.Context, d *daemon.Daemon) (keys int64, err error) {
	err = d.Conn.Call(ctx, func() (err error) {
		keys, err = d.Conn.Replies.Int()
		return err
	}, "DBSIZE")
	return keys, err
}

func redisBenchmark(ctx context.Context, lab *Lab, address string, requests int64, flags string) (thousands, median float64, err error) {
	host, port, _ := net.SplitHostPort(address)
	out, err := output(lab.command(ctx, "redis-benchmark", strings.Fields(fmt.Sprint("--csv -d 64 -r 5000000 -h ", host, " -p ", port, " -n ", requests, " ", flags))...))
	if err != nil {
		return 0, 0, err
	}
	const rateColumn, medianColumn = 1, 4
	rows, err := csv.NewReader(bytes.NewReader(out)).ReadAll()
	if err != nil || len(rows) != 2 || len(rows[1]) <= medianColumn {
		return 0, 0, fmt.Errorf("redis-benchmark has printed %q, and not the table of version 7", out)
	}
	rate, errRate := strconv.ParseFloat(rows[1][rateColumn], 64)
	median, errMedian := strconv.ParseFloat(rows[1][medianColumn], 64)
	return min(rate, 1e9) / 1e3, median, errors.Join(errRate, errMedian) // A run of under a millisecond has the rate "inf".
}

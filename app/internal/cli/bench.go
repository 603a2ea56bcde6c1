package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"

	"github.com/spf13/cobra"
	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/bench"
	"github.com/ramkeep/ramkeep/app/internal/bench/remotebench"
	"github.com/ramkeep/ramkeep/app/internal/progress"
	"github.com/ramkeep/ramkeep/app/internal/wiring"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

// benchServerFlag makes the command the second process of a remote run.
const benchServerFlag = "as-backup-server"

type benchCommand struct {
	cmd    *cobra.Command
	config *configFlags
	spec   bench.Spec
	dir    string

	remote, json, asServer bool
}

func newBenchCommand(options fx.Option) *cobra.Command {
	b := &benchCommand{cmd: &cobra.Command{
		Use:   "bench",
		Short: "Measure how fast chunks are logged and recovered",
		Long: `Log incompressible chunks in batches on the configured device, until the last is
durable. With --updates, overwrite that many, picked by the workload. Then close
the logs, open them afresh, recover all chunks into RAM, and compare each with
what was last written.

A batch of updates is a picked chunk and its neighbours in the zone. Workloads:
  sequential  all chunks from first to last, over and over
  random      every chunk is as likely
  zipf        the nth most popular chunk is picked 1/n as often as the first
  hotncold    a tenth of the chunks gets nine tenths of the picks

The logs go into a new directory under --dir, which is removed afterwards. The
raw backend uses device.raw.path instead, which must be empty and is left so.`,
		Example: `  ramkeep bench --chunks 10000000 --size 64
  ramkeep bench --chunks 10000000 --size 64 --updates 20000000 --workload zipf
  ramkeep bench --chunks 100000 --wait-every 1
  ramkeep bench --chunks 100000 --size 4096 --remote --dir /mnt/ssd --json`,
		Args: cobra.NoArgs,
	}}
	b.config = addConfigFlags(b.cmd, options)
	flags := b.cmd.Flags()
	flags.Int64Var(&b.spec.Chunks, "chunks", 10_000_000, "write `N` chunks")
	flags.IntVar(&b.spec.Size, "size", 64, "the length of each chunk in `BYTES`")
	flags.IntVar(&b.spec.Batch, "batch", 10, "append `N` chunks at a time")
	flags.IntVar(&b.spec.WaitEvery, "wait-every", 0, "wait until all is durable after every `N` batches, and time that (default only at the end)")
	flags.Int64Var(&b.spec.Updates, "updates", 0, "after the load, overwrite `M` chunks")
	flags.TextVar(&b.spec.Workload, "workload", bench.Random, "pick the updates by `NAME`: sequential, random, zipf or hotncold")
	flags.Uint64Var(&b.spec.Seed, "seed", 1, "the same `N` gives the same picks")
	flags.StringVar(&b.dir, "dir", ".", "measure the disk that `DIR` is on")
	flags.BoolVar(&b.remote, "remote", false, "send the chunks over the configured transport to a second process")
	flags.BoolVar(&b.json, "json", false, "print the result as JSON")
	flags.BoolVar(&b.asServer, benchServerFlag, false, "")
	flags.Lookup(benchServerFlag).Hidden = true
	b.cmd.RunE = func(cmd *cobra.Command, _ []string) error { return b.run(cmd.Context()) }
	return b.cmd
}

func (b *benchCommand) validate() error {
	switch s := b.spec; {
	case s.Chunks < 1 || s.Chunks > bench.MaxChunks:
		return usageErrorf("--chunks is %d: want 1 to %d", s.Chunks, bench.MaxChunks)
	case s.Size < 0 || s.Size > core.MaxChunkSize:
		return usageErrorf("--size is %d: want 0 to %d", s.Size, core.MaxChunkSize)
	case s.Batch < 1 || min(int64(s.Batch), s.Chunks) > chunklog.MaxBatchSize/int64(s.Size+16):
		return usageErrorf("--batch is %d: want 1 to %d for chunks of this size", s.Batch, chunklog.MaxBatchSize/(s.Size+16))
	case s.WaitEvery < 0:
		return usageErrorf("--wait-every is %d: want a number of batches, or 0", s.WaitEvery)
	case s.Updates < 0 || s.Updates > bench.MaxUpdates:
		return usageErrorf("--updates is %d: want 0 to %d", s.Updates, bench.MaxUpdates)
	}
	for _, name := range []string{"workload", "seed"} {
		if flags := b.cmd.Flags(); flags.Changed(name) && !flags.Changed("updates") {
			return usageErrorf("--%s applies only to updates: add --updates, such as --updates %d",
				name, min(2*b.spec.Chunks, bench.MaxUpdates))
		}
	}
	return nil
}

func (b *benchCommand) run(ctx context.Context) (err error) {
	if err := b.validate(); err != nil {
		return err
	}
	setup, err := b.config.load()
	if err != nil {
		return err
	}
	if b.asServer {
		return b.serve(ctx, setup)
	}
	printWarnings(b.cmd, setup)
	if err := os.MkdirAll(b.dir, 0o700); err != nil {
		return fmt.Errorf("--dir: %w", err)
	}
	if b.dir, err = os.MkdirTemp(b.dir, "ramkeep-bench-"); err != nil {
		return fmt.Errorf("--dir: %w", err)
	}
	defer func() { err = errors.Join(err, os.RemoveAll(b.dir)) }()

	if b.remote {
		return b.withRemote(ctx, setup, func(target *remotebench.Remote) error { return b.measure(ctx, setup, target) })
	}
	return b.withLocal(ctx, setup, func(target *bench.Local) error { return b.measure(ctx, setup, target) })
}

func (b *benchCommand) withLocal(ctx context.Context, setup *wiring.Setup, use func(*bench.Local) error) error {
	options, err := setup.LogOptions(ctx)
	if err != nil {
		return err
	}
	device, err := setup.OpenDevice(ctx, b.dir)
	if err != nil {
		return err
	}
	local, err := bench.OpenLocal(ctx, device, options)
	if err != nil {
		return errors.Join(err, device.Close())
	}
	return errors.Join(use(local), local.Close(), device.Close())
}

func (b *benchCommand) withRemote(ctx context.Context, setup *wiring.Setup, use func(*remotebench.Remote) error) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	process := exec.Command(self, append([]string{b.cmd.Name(), "--" + benchServerFlag, "--dir=" + b.dir}, b.config.args()...)...)
	process.Stderr = b.cmd.ErrOrStderr()
	return withTransport(ctx, setup, func(transport core.Transport) error {
		remote, err := remotebench.StartRemote(ctx, process, transport)
		if err != nil {
			return err
		}
		return errors.Join(use(remote), remote.Close())
	})
}

func (b *benchCommand) serve(ctx context.Context, setup *wiring.Setup) error {
	host := "127.0.0.1"
	if setup.Config.Transport.Kind == "rdma" { // It has no loopback.
		host, _, _ = net.SplitHostPort(setup.Config.Node.PeerAddress)
	}
	return withTransport(ctx, setup, func(transport core.Transport) error {
		return b.withLocal(ctx, setup, func(local *bench.Local) error {
			return remotebench.Serve(ctx, local, transport, host, b.cmd.InOrStdin(), b.cmd.OutOrStdout())
		})
	})
}

func withTransport(ctx context.Context, setup *wiring.Setup, use func(core.Transport) error) error {
	transport, err := setup.OpenTransport(ctx)
	if err != nil {
		return err
	}
	err = use(transport)
	if closer, ok := transport.(io.Closer); ok {
		err = errors.Join(err, closer.Close())
	}
	return err
}

func (b *benchCommand) measure(ctx context.Context, setup *wiring.Setup, target bench.Target) error {
	var state bench.Progress
	stop := progress.Start(b.cmd.ErrOrStderr(), state.String)
	result, err := bench.Run(ctx, target, b.spec, int64(setup.Config.Log.ZoneSize), &state)
	stop()
	if err != nil && !errors.Is(err, bench.ErrMismatch) {
		return err
	}
	if b.json {
		return errors.Join(err, json.NewEncoder(b.cmd.OutOrStdout()).Encode(result))
	}
	_, printErr := io.WriteString(b.cmd.OutOrStdout(), result.Text(b.spec))
	return errors.Join(err, printErr)
}

package cli

import (
	"github.com/spf13/cobra"

	"github.com/ramkeep/ramkeep/app/internal/demo"
)

// These keep a slip of the finger from filling the machine, on which the demo holds the chunks
// once in RAM and five times on disk.
const (
	maxDemoChunks = 100_000_000
	maxDemoSize   = 1 << 20
	maxDemoBytes  = 8 << 30
)

func newDemoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Kill the master of a local cluster, and watch it recover",
		Long: `Start five nodes as processes on this machine, load chunks into one, and kill it
with SIGKILL. Show who recovers its zones and how fast, read every chunk back, and
wait until all have three backups again. Every number is measured. With --stay,
there is time to look at the status page, and to watch reorganization there.

The nodes listen on free loopback ports, keep their logs in a temporary directory,
and read no config file. Nothing is left behind, after Ctrl-C either.`,
		Example: `  ramkeep demo
  ramkeep demo --stay
  ramkeep demo --chunks 5000000 --size 64 --dir /mnt/ssd`,
		Args: cobra.NoArgs,
	}
	var options demo.Options
	cmd.Flags().IntVar(&options.Chunks, "chunks", 1_000_000, "load `N` chunks")
	cmd.Flags().IntVar(&options.Size, "size", 64, "of so many `BYTES` each")
	cmd.Flags().StringVar(&options.Dir, "dir", "", "make the temporary directory in `DIR` (default $TMPDIR or /tmp)")
	cmd.Flags().BoolVar(&options.Stay, "stay", false, "then keep the cluster running, under updates, until Ctrl-C")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		switch {
		case options.Chunks < 1 || options.Chunks > maxDemoChunks:
			return usageErrorf("--chunks is %d: want 1 to %d", options.Chunks, maxDemoChunks)
		case options.Size < 1 || options.Size > maxDemoSize:
			return usageErrorf("--size is %d: want 1 to %d", options.Size, maxDemoSize)
		case int64(options.Chunks)*int64(options.Size) > maxDemoBytes:
			return usageErrorf("--chunks times --size is over 8 GiB: lower one of them")
		}
		ctx, stop := endOnHangup(cmd.Context()) // The nodes ignore SIGHUP, so the demo must end them.
		defer stop()
		return demo.Run(ctx, options, cmd.OutOrStdout(), cmd.ErrOrStderr())
	}
	return cmd
}

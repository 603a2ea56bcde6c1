package cli

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"
	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/offline"
	"github.com/ramkeep/ramkeep/app/internal/progress"
	"github.com/ramkeep/ramkeep/app/internal/transfer"
)

func newExportCommand(options fx.Option) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Write every chunk of a cluster, or of a stopped node, to standard output",
		Long: `Write every chunk to standard output, in the order of their IDs, and then the names.

  jsonl   one JSON object per chunk, with its ID, or its name and deadline; it can hold any bytes
  lines   one line per chunk; it leaves names out, and fails on a value that is not a line

Any node of a running cluster gives all its chunks. This is no snapshot: chunks
created or deleted meanwhile may be left out.

With --data-dir it reads the logs of a stopped node, and fails at damage that has
cost chunks. With --salvage it goes on, and says on standard error what is lost
or doubtful. The exit status is then 0 only if nothing is. A node of a cluster
holds only some zones, and those may be behind.

` + aboutDir,
		Example: `  ramkeep export > backup.jsonl
  ramkeep export --format lines | wc -l
  ramkeep export --data-dir ramkeep-data --salvage > saved.jsonl`,
		Args: cobra.NoArgs,
	}
	transferFlags, config := addTransferFlags(cmd, transfer.JSONL), addConfigFlags(cmd, options)
	dir := cmd.Flags().String("data-dir", "", "read the logs of a stopped node in `DIR`")
	salvage := cmd.Flags().Bool("salvage", false, "go on after damage, and write all that is readable")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := checkExportSource(cmd, *dir); err != nil {
			return err
		}
		options, err := transferFlags()
		if err != nil {
			return err
		}
		if *dir != "" {
			return exportStopped(config, *dir, options.Format, *salvage)
		}
		return exportRunning(cmd, options)
	}
	return cmd
}

// checkExportSource refuses the flags that would have no effect on the source.
func checkExportSource(cmd *cobra.Command, dir string) error {
	given := cmd.Flags().Changed
	if given("data-dir") && dir == "" {
		return usageErrorf("--data-dir is empty: want a stopped node's data directory")
	}
	for _, flag := range nodeFlagNames {
		if given(flag) && dir != "" {
			return usageErrorf("--%s is for a running node, and --data-dir for a stopped one: give only one", flag)
		}
	}
	for _, flag := range []string{"salvage", "config", "set"} {
		if given(flag) && dir == "" {
			return usageErrorf("--%s is for the logs of a stopped node: name them with --data-dir", flag)
		}
	}
	return nil
}

func exportRunning(cmd *cobra.Command, options transfer.Options) error {
	var tally transfer.Tally
	start, stop := time.Now(), func() {}
	if !progress.IsTerminal(cmd.OutOrStdout()) { // else it would garble the output
		stop = progress.Start(cmd.ErrOrStderr(), func() string { return "exporting: " + describeTally(&tally, start) })
	}
	err := transfer.Export(cmd.Context(), cmd.OutOrStdout(), options, &tally)
	stop()
	if err != nil {
		return err
	}
	sayExported(cmd.ErrOrStderr(), &tally, start)
	return nil
}

// sayExported ignores a failure, as the output is whole all the same.
func sayExported(stderr io.Writer, tally *transfer.Tally, start time.Time) {
	if names := tally.LeftOut.Load(); names > 0 {
		fmt.Fprintf(stderr, "warning: left out %s, for which lines has no place: use --format jsonl for a full backup\n", transfer.Names(names))
	}
	fmt.Fprintln(stderr, "exported", describeTally(tally, start))
}

func exportStopped(flags *configFlags, dir string, format transfer.Format, salvage bool) error {
	var report *offline.Report
	start, stderr := time.Now(), flags.cmd.ErrOrStderr()
	err := stoppedTask{path: dir, doing: "exporting", streams: true, work: func(ctx context.Context, store *offline.Store) (err error) {
		out := transfer.NewWriter(flags.cmd.OutOrStdout(), format)
		report, err = store.Export(ctx, out, salvage)
		return out.Finish(interrupted(err))
	}}.run(flags)
	if err != nil {
		return err
	}
	report.WriteDamage(stderr)
	report.WriteScope(stderr)
	sayExported(stderr, report.Tally(), start)
	if report.Whole() {
		return nil
	}
	var hint string
	if report.Doubtful && format == transfer.Lines {
		hint = "; only --format jsonl marks the doubtful chunks"
	}
	return fmt.Errorf("all that is readable was exported, but not all is sure: %s%s", report.Cost(), hint)
}

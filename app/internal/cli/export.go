package cli

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/ramkeep/ramkeep/app/internal/progress"
	"github.com/ramkeep/ramkeep/app/internal/transfer"
)

func newExportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Write every chunk of a running node to standard output",
		Long: `Write every chunk of a running node to standard output, in the order of their IDs.

  jsonl   one JSON object per chunk, with its ID; it can hold any bytes
  lines   one line per chunk; it fails on a value that is not a line

This is no snapshot: chunks created or deleted meanwhile may be left out.`,
		Example: `  ramkeep export > backup.jsonl
  ramkeep export --format lines | wc -l`,
		Args: cobra.NoArgs,
	}
	flags := addTransferFlags(cmd, transfer.JSONL)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		options, err := flags()
		if err != nil {
			return err
		}
		var tally transfer.Tally
		start, stop := time.Now(), func() {}
		if !progress.IsTerminal(cmd.OutOrStdout()) { // else it would garble the output
			stop = progress.Start(cmd.ErrOrStderr(), func() string { return "exporting: " + describeTally(&tally, start) })
		}
		err = transfer.Export(cmd.Context(), cmd.OutOrStdout(), options, &tally)
		stop()
		if err != nil {
			return err
		}
		_, _ = fmt.Fprintln(cmd.ErrOrStderr(), "exported", describeTally(&tally, start)) // the output is whole all the same
		return nil
	}
	return cmd
}

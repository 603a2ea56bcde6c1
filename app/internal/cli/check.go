package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"
	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/offline"
)

func newCheckCommand(options fx.Option) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check DIR",
		Short: "Verify the logs of a stopped node",
		Long: `Verify every frame of every zone in the logs of a stopped node. List each damaged
place with its zone, log and offset, and the chunks that it has cost.

The exit status is 1 if there is damage. A crash alone leaves none.

` + aboutDir,
		Example: `  ramkeep check ramkeep-data
  ramkeep check /dev/disk/by-partlabel/ramkeep --json`,
		Args: cobra.ExactArgs(1),
	}
	flags := addConfigFlags(cmd, options)
	asJSON := cmd.Flags().Bool("json", false, "print one JSON object")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var report *offline.Report
		err := stoppedTask{path: args[0], doing: "checking", work: func(ctx context.Context, store *offline.Store) (err error) {
			report, err = store.Check(ctx)
			return interrupted(err)
		}}.run(flags)
		if err != nil {
			return err
		}
		write := report.WriteText
		if *asJSON {
			write = report.WriteJSON
		}
		if err := write(cmd.OutOrStdout()); err != nil || report.Sound {
			return err
		}
		return fmt.Errorf("%s is damaged: 'ramkeep export --data-dir DIR --salvage' saves all that is readable", args[0])
	}
	return cmd
}

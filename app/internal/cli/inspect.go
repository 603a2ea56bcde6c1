package cli

import (
	"context"

	"github.com/spf13/cobra"
	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/offline"
)

func newInspectCommand(options fx.Option) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "inspect DIR",
		Short: "Show the zones, segments and entries in the logs of a stopped node",
		Long: `Show the zones and segments in the logs of a stopped node, and with --entries
each entry, live or dead. It shows the damage that it comes across, but only
'ramkeep check' looks for all of it.

` + aboutDir,
		Example: `  ramkeep inspect ramkeep-data
  ramkeep inspect ramkeep-data --zone 0001000000000001 --entries --json`,
		Args: cobra.ExactArgs(1),
	}
	flags := addConfigFlags(cmd, options)
	var show offline.InspectOptions
	cmd.Flags().BoolVar(&show.JSON, "json", false, "print one JSON object")
	cmd.Flags().BoolVar(&show.Entries, "entries", false, "list each entry")
	zone := cmd.Flags().String("zone", "", "show only the zone with this `ID`")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if cmd.Flags().Changed("zone") {
			id, err := parseZone("--zone", *zone)
			if err != nil {
				return err
			}
			show.Zone = &id
		}
		return stoppedTask{path: args[0], doing: "inspecting", streams: true, work: func(ctx context.Context, store *offline.Store) error {
			return interrupted(store.Inspect(ctx, cmd.OutOrStdout(), show))
		}}.run(flags)
	}
	return cmd
}

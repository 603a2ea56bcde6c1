package cli

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ramkeep/ramkeep/app/internal/admin"
	"github.com/ramkeep/ramkeep/app/internal/progress"
)

func newMetadataCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "metadata",
		Short: "Bring a cluster back after it has lost its metadata, or a zone's replicas",
		Example: `  ramkeep metadata rebuild
  ramkeep metadata accept-loss 0001000000000002 --yes`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return usageErrorf("want rebuild or accept-loss") },
	}
	cmd.AddCommand(newRebuildCommand(), newAcceptLossCommand())
	return cmd
}

func newRebuildCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rebuild",
		Short: "Work the metadata out from the nodes' logs",
		Long: `Work the metadata out from the nodes' logs, after most superpeers (or etcd)
have lost their data. First stop all nodes, and remove cluster_metadata on every
superpeer. Then start every node: those that have logs wait, and say so.

A node that starts after the rebuild is refused. So the command fails if some
replicas are missing. With --force it goes on without them, and writes that only
they have are lost.`,
		Example: `  ramkeep metadata rebuild --addr 10.0.0.1:7379`,
		Args:    cobra.NoArgs,
	}
	node := addNodeFlags(cmd)
	force := cmd.Flags().Bool("force", false, "go on although some replicas are missing")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return node.connect(func(ctx context.Context, n admin.Node) error {
			start := time.Now()
			stop := progress.Start(cmd.ErrOrStderr(), func() string { return fmt.Sprintf("rebuilding, %.0f s", time.Since(start).Seconds()) })
			rebuilt, err := n.Rebuild(ctx, *force)
			stop()
			err = say(cmd, err, "rebuilt the metadata of %s from the logs of %s", progress.Count(rebuilt.Zones, "zone"), strings.Join(rebuilt.Nodes, ", "))
			if rebuilt.Incomplete == 0 {
				return err
			}
			return say(cmd, err, "replicas of %s were missing, so the last writes may be too", progress.Count(rebuilt.Incomplete, "zone"))
		})
	}
	return cmd
}

func newAcceptLossCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "accept-loss ZONE --yes",
		Short: "Let a zone that cannot be recovered go on from what is left",
		Long: `Let a zone that cannot be recovered go on from the best replica that is up and not
damaged, or without chunks if there is none. Writes that only other replicas have
are lost for good, even if those come back.

Before this, try to start the zone's backups, and save what their logs hold with
'ramkeep export --data-dir DIR --salvage'.`,
		Example: `  ramkeep metadata accept-loss 0001000000000002 --yes`,
		Args:    cobra.ExactArgs(1),
	}
	node := addNodeFlags(cmd)
	yes := cmd.Flags().Bool("yes", false, "confirm that writes may be lost for good")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		zone, err := parseZone("ZONE", args[0])
		if err != nil {
			return err
		}
		if !*yes {
			return usageErrorf("this may lose chunks of zone %v for good: add --yes to go on", zone)
		}
		return node.serving(func(ctx context.Context, n admin.Node) error {
			from, err := n.AcceptLoss(ctx, zone)
			if from == "" {
				return say(cmd, err, "zone %v goes on without chunks", zone)
			}
			return say(cmd, err, "zone %v goes on from its replica on %s", zone, from)
		})
	}
	return cmd
}

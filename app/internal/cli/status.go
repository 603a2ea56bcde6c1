package cli

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/ramkeep/ramkeep/app/internal/admin"
	"github.com/ramkeep/ramkeep/app/internal/login"
	"github.com/ramkeep/ramkeep/app/internal/progress"
	"github.com/ramkeep/ramkeep/app/internal/remote"
)

// waitPause is the rest between two questions of status --wait. Each goes to all nodes.
const waitPause = 200 * time.Millisecond

func newStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show a cluster's nodes and zones, and whether it is healthy",
		Long: `Show a cluster's nodes, and the zones that have a problem. Any node can be asked,
also one that is still starting.

A cluster is healthy if every zone takes writes and has all the replicas that the
nodes which are up allow, every superpeer is a working member, and no node is
stalled. The status also says how many more nodes may fail.

The exit status is 0 if the node has answered, healthy or not. With --wait it is
0 only if the cluster has become healthy in time.`,
		Example: `  ramkeep status
  ramkeep status --zones --addr 10.0.0.2:7379
  ramkeep status --wait 1m --json`,
		Args: cobra.NoArgs,
	}
	node := addNodeFlags(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print one JSON object, with all zones")
	zones := cmd.Flags().Bool("zones", false, "list all zones, with their ranges and backups")
	wait := cmd.Flags().Duration("wait", 0, "wait so long for the cluster to be healthy")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		write := func(status admin.Status) error {
			if *asJSON {
				_, err := fmt.Fprintf(cmd.OutOrStdout(), "%s\n", status.JSON)
				return err
			}
			return status.WriteText(cmd.OutOrStdout(), *zones)
		}
		if cmd.Flags().Changed("wait") {
			return awaitHealth(cmd, node, *wait, write)
		}
		return node.connect(func(ctx context.Context, n admin.Node) error {
			status, err := n.Status(ctx)
			if err != nil {
				return err
			}
			return write(status)
		})
	}
	return cmd
}

// awaitHealth writes the last status that it has got, healthy or not.
func awaitHealth(cmd *cobra.Command, node *nodeFlags, wait time.Duration, write func(admin.Status) error) error {
	if wait <= 0 {
		return usageErrorf("--wait is %s: want a positive duration such as 1m", wait)
	}
	if err := node.check(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(cmd.Context(), wait)
	defer cancel()
	var last atomic.Pointer[admin.Status]
	stop := progress.Start(cmd.ErrOrStderr(), func() string {
		if status := last.Load(); status != nil {
			return "waiting: " + status.Summary()
		}
		return "waiting for the node to answer"
	})
	err := admin.Watch(ctx, node.dialer, *node.address, waitPause, func(status admin.Status) bool {
		last.Store(&status)
		return !status.Healthy
	})
	stop()
	status := last.Load()
	if status != nil {
		if err := write(*status); err != nil || status.Healthy {
			return err
		}
	}
	switch {
	case cmd.Context().Err() != nil:
		return remote.ErrInterrupted
	case login.RefusalOf(err) != login.None:
		return err
	case err == nil:
		return fmt.Errorf("the cluster is not healthy after %s", wait)
	case errors.Is(err, remote.ErrInterrupted):
		return fmt.Errorf("the node at %s has not answered in %s: see its log, or raise --wait", *node.address, wait)
	default:
		return fmt.Errorf("no status after %s: %w", wait, err)
	}
}

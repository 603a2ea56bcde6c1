package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/ramkeep/ramkeep/app/internal/admin"
)

// nodeFlags are those of a command that talks to a node.
type nodeFlags struct {
	cmd     *cobra.Command
	address *string
	timeout *time.Duration
}

func addNodeFlags(cmd *cobra.Command) *nodeFlags {
	return &nodeFlags{
		cmd: cmd, address: addAddrFlag(cmd),
		timeout: cmd.Flags().Duration("timeout", 30*time.Second, "how long the node may stay silent, or unable to serve"),
	}
}

func (f *nodeFlags) check() error {
	if *f.timeout <= 0 {
		return usageErrorf("--timeout is %s: want a positive duration such as 30s", *f.timeout)
	}
	return nil
}

// connect runs work with a connection to the node, which need not serve.
func (f *nodeFlags) connect(work func(context.Context, admin.Node) error) error {
	if err := f.check(); err != nil {
		return err
	}
	node, err := admin.Dial(f.cmd.Context(), *f.address, *f.timeout)
	if err != nil {
		return err
	}
	defer node.Close()
	return work(f.cmd.Context(), node)
}

// serving is connect, but waits until the node serves.
func (f *nodeFlags) serving(work func(context.Context, admin.Node) error) error {
	return f.connect(func(ctx context.Context, node admin.Node) error {
		if err := node.AwaitServing(ctx); err != nil {
			return err
		}
		return work(ctx, node)
	})
}

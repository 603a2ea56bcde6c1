package cli

import (
	"context"
	"errors"
	"sync"

	"github.com/spf13/cobra"
	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/wiring"
)

func newServeCommand(options fx.Option) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run a node until SIGINT or SIGTERM",
		Long: `Run a node: recover the chunks in node.data_dir into RAM, then answer clients
on node.address in the Redis protocol.

SIGINT or SIGTERM flushes the logs and exits. A second signal exits at once.`,
		Example: `  ramkeep serve
  ramkeep serve --config /etc/ramkeep/config.toml
  ramkeep serve --set node.data_dir=/var/lib/ramkeep --set node.address=127.0.0.1:7400`,
		Args: cobra.NoArgs,
	}
	flags := addConfigFlags(cmd, options)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return serve(cmd.Context(), flags) }
	return cmd
}

func serve(ctx context.Context, flags *configFlags) error {
	options, err := flags.options()
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	var trimming sync.WaitGroup
	defer trimming.Wait()
	defer stop()
	trimming.Go(func() { keepHeapSmall(ctx) })

	node, err := wiring.Start(ctx, flags.defaults(), options)
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		return nil // told to stop while starting, and did
	}
	if err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		return node.Close()
	case <-node.Done():
		return errors.Join(node.Err(), node.Close())
	}
}

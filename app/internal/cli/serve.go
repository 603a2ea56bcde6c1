package cli

import (
	"context"
	"errors"
	"log/slog"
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

SIGINT or SIGTERM flushes the logs and exits. A second signal exits at once.
SIGHUP and Ctrl-Z are logged and ignored. No signal reloads the config.`,
		Example: `  ramkeep serve
  ramkeep serve --config /etc/ramkeep/config.toml
  ramkeep serve --set node.data_dir=/var/lib/ramkeep --set node.address=127.0.0.1:7400`,
		Args: cobra.NoArgs,
	}
	flags := addConfigFlags(cmd, options)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		err := serve(cmd.Context(), flags)
		// A supervisor cannot restart a node that waits for ever to say why it has ended.
		cmd.SetErr(impatientWriter{cmd.ErrOrStderr()})
		return err
	}
	return cmd
}

func serve(ctx context.Context, flags *configFlags) error {
	options, err := flags.options()
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	var background sync.WaitGroup
	defer background.Wait()
	defer stop()
	background.Go(func() { keepHeapSmall(ctx) })

	ignored, inputs := outliveTerminal(), flags.defaults()
	inputs.Starting = func(logger *slog.Logger, toLogTo bool) {
		background.Go(func() { logIgnoredSignals(ctx, ignored, logger) })
		redirectGRPCLog(logger)
		if toLogTo { // A program's own logger may write through package log, which would make a loop.
			redirectStandardLog(logger)
		}
	}
	node, err := wiring.StartOrAbandon(ctx, inputs, options)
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

package cli

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"
	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/app/internal/wiring"
)

func newConfigCommand(options fx.Option) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "config",
		Short: "Check the config, or show it in full",
		Example: `  ramkeep config check --config node.toml
  ramkeep config show`,
		// Cobra would answer a missing or mistyped subcommand with help and success.
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return usageErrorf("want 'config check' or 'config show'") },
	}
	cmd.AddCommand(
		reportOnConfig(options, checkConfig, &cobra.Command{
			Use:   "check",
			Short: "Check the config without starting a node",
			Long: `Check the config as serve would, and exit with status 2 at its first mistake.
Keys that are set without effect get a warning on standard error.

It reads the password and the certificates. No device, directory or port is opened,
so this is safe beside a running node, but cannot tell whether those are usable.`,
			Example: `  ramkeep config check
  ramkeep config check --config /etc/ramkeep/config.toml`,
		}),
		reportOnConfig(options, showConfig, &cobra.Command{
			Use:   "show",
			Short: "Print the config in force",
			Long: `Print every key with its value after the defaults, the file and --set, those of
all plug-ins too. The output is a config file that gives the same settings.`,
			Example: `  ramkeep config show
  ramkeep config show --set log.zone_size=64MiB > node.toml`,
		}),
	)
	return cmd
}

// configReport returns what a command prints on standard output.
type configReport func(*cobra.Command, *wiring.Setup) (string, error)

// reportOnConfig completes a command that only prints something about the config.
func reportOnConfig(options fx.Option, report configReport, cmd *cobra.Command) *cobra.Command {
	flags := addConfigFlags(cmd, options)
	cmd.Args = cobra.NoArgs
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		setup, err := flags.load()
		if err != nil {
			return err
		}
		text, err := report(cmd, setup)
		if err != nil {
			return err
		}
		_, err = io.WriteString(cmd.OutOrStdout(), text)
		return err
	}
	return cmd
}

func checkConfig(cmd *cobra.Command, setup *wiring.Setup) (string, error) {
	printWarnings(cmd, setup)
	if _, err := setup.Guard(); err != nil {
		return "", err
	}
	if setup.File == "" {
		return "The config is valid. No config file was read.\n", nil
	}
	return fmt.Sprintf("The config in %s is valid.\n", oneLine(setup.File)), nil
}

func showConfig(_ *cobra.Command, setup *wiring.Setup) (string, error) {
	return config.Encode(setup.Config, setup.Plugins)
}

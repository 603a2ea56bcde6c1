// Package cli is ramkeep's command line, with a file for each command.
//
// A command writes its results to cmd.OutOrStdout() and its logs and progress
// to cmd.ErrOrStderr(), stops when cmd.Context() ends, and returns its error
// instead of printing it.
package cli

import (
	"context"
	"io"
	"os"

	"github.com/spf13/cobra"
	"go.uber.org/fx"
)

// commands lists every command. The options are those given to app.Main; a
// command that reads a config hands them to addConfigFlags.
func commands(options fx.Option) []*cobra.Command {
	return []*cobra.Command{
		newServeCommand(options),
		newDemoCommand(),
		newImportCommand(),
		newExportCommand(options),
		newStatusCommand(),
		newMigrateCommand(),
		newDrainCommand(),
		newRebalanceCommand(),
		newMetadataCommand(),
		newCheckCommand(options),
		newInspectCommand(options),
		newFormatCommand(),
		newCertsCommand(),
		newBenchCommand(options),
		newPlacementCommand(options),
		newConfigCommand(options),
		newPluginsCommand(options),
		newVersionCommand(),
	}
}

// Streams are the standard input, output and error of a command.
type Streams struct {
	In       io.Reader
	Out, Err io.Writer
}

// Main runs the process's command line and returns its exit status. The first
// SIGINT or SIGTERM asks the command to stop, and a second ends the process.
func Main(options ...fx.Option) int {
	return Run(signalContext(), os.Args[1:], Streams{In: os.Stdin, Out: os.Stdout, Err: os.Stderr}, options...)
}

// Run runs one command line, given without the program's name, and returns its
// exit status.
func Run(ctx context.Context, args []string, streams Streams, options ...fx.Option) int {
	root := &cobra.Command{
		Use:   "ramkeep",
		Short: "Keep small chunks in RAM, and log them to disk so that they survive a crash",
		Example: `  ramkeep demo
  ramkeep serve &
  ramkeep import words.txt --format lines
  ramkeep export --format lines`,
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(commands(fx.Options(options...))...)
	root.SetArgs(append([]string{}, args...)) // cobra reads os.Args in place of nil
	root.SetIn(streams.In)
	root.SetOut(streams.Out)
	root.SetErr(streams.Err)
	addCompletion(root)

	// Cobra's errors have no type, but all come before a command runs.
	ran := false
	beforeRun(root, func(cmd *cobra.Command, operands []string) error {
		ran = true
		warnOfFlags(cmd, args)
		return checkPaths(cmd, operands)
	})
	cmd, err := root.ExecuteContextC(ctx)
	if err != nil && !ran {
		err = usageError{err}
	}
	return report(cmd.ErrOrStderr(), cmd, err)
}

// beforeRun makes cmd and all commands below it call hook before they run.
func beforeRun(cmd *cobra.Command, hook func(*cobra.Command, []string) error) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			if err := hook(cmd, args); err != nil {
				return err
			}
			return run(cmd, args)
		}
	}
	for _, child := range cmd.Commands() {
		beforeRun(child, hook)
	}
}

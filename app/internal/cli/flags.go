package cli

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ramkeep/ramkeep/app/internal/config"
)

// addAddrFlag gives --addr to a command that talks to a node. The result holds
// a well-formed address once the command runs.
func addAddrFlag(cmd *cobra.Command) *string {
	address := config.DefaultAddress
	cmd.Flags().Var((*addressFlag)(&address), "addr", "the node's client address")
	return &address
}

type addressFlag string

func (a *addressFlag) String() string { return string(*a) }

func (a *addressFlag) Type() string { return "HOST:PORT" }

func (a *addressFlag) Set(text string) error {
	if err := config.CheckAddress(text); err != nil {
		return err
	}
	if _, _, err := config.SplitAddress(text); err != nil {
		return err
	}
	*a = addressFlag(text)
	return nil
}

// pathPlaceholders are the words that stand for a path in the help of a flag or a command.
var pathPlaceholders = []string{"FILE", "DIR", "PATH"}

// checkPaths refuses a flag or an argument with a ~ or a variable that the shell has left as it was, as it does
// in --dir=~/certs or within single quotes.
func checkPaths(cmd *cobra.Command, args []string) (err error) {
	check := func(label, placeholder, path string) {
		if err != nil || !slices.Contains(pathPlaceholders, placeholder) {
			return
		}
		if problem := config.CheckPath(path); problem != nil {
			err = usageErrorf("%s is %q: %w", label, path, problem)
		}
	}
	cmd.Flags().Visit(func(flag *pflag.Flag) {
		placeholder, _ := pflag.UnquoteUsage(flag)
		check("--"+flag.Name, placeholder, flag.Value.String())
	})
	for i, placeholder := range strings.Fields(cmd.Use)[1:] {
		if i < len(args) {
			check(placeholder, placeholder, args[i])
		}
	}
	return err
}

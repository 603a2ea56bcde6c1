package cli

import (
	"github.com/spf13/cobra"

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
	if _, _, err := config.SplitAddress(text); err != nil {
		return err
	}
	*a = addressFlag(text)
	return nil
}

package cli

import (
	"github.com/spf13/cobra"

	"github.com/ramkeep/ramkeep/app/internal/bench"
	"github.com/ramkeep/ramkeep/app/internal/transfer"
)

// flagChoices are the values of the flags that have only a few.
var flagChoices = map[string][]string{
	"format":   {string(transfer.Lines), string(transfer.JSONL)},
	"workload": {string(bench.Sequential), string(bench.Random), string(bench.Zipf), string(bench.HotNCold)},
}

// addCompletion adds cobra's command for it, which writes where the root does by now.
func addCompletion(root *cobra.Command) {
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		if cmd.Name() == "completion" {
			cmd.Example = "  source <(ramkeep completion bash)\n  ramkeep completion zsh > ~/.zfunc/_ramkeep"
		}
		for flag, choices := range flagChoices {
			_ = cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp)) // Most lack the flag.
		}
	}
}

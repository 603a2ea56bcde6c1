package cli

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"
)

const module = "github.com/ramkeep/ramkeep"

func newVersionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the release, and how this binary was built",
		Example: "  ramkeep version",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), "ramkeep version", version())
			return err
		},
	}
}

// version is that of ramkeep's module, also in a custom build. Go takes it from the tag or the commit.
func version() string {
	release, build := "unknown", []string{runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append(info.Deps, &info.Main) {
			if m.Path == module {
				release = m.Version
			}
		}
		for _, setting := range info.Settings {
			if setting.Key == "-tags" {
				build = append(build, "tags "+setting.Value)
			}
		}
	}
	return fmt.Sprintf("%s (%s)", release, strings.Join(build, ", "))
}

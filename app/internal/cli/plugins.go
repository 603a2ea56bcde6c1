package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/app/internal/wiring"
)

func newPluginsCommand(options fx.Option) *cobra.Command {
	return reportOnConfig(options, listPlugins, &cobra.Command{
		Use:   "plugins",
		Short: "List the implementations that the config can choose",
		Long: `List this program's implementations of each interface. A star marks the one
that the config chooses. Beside each stand the keys of its own table, such as
[selector.random], with the values in force.`,
		Example: `  ramkeep plugins
  ramkeep plugins --config node.toml`,
	})
}

func listPlugins(_ *cobra.Command, setup *wiring.Setup) (string, error) {
	width := 0
	for _, plugin := range setup.Plugins {
		width = max(width, len(plugin.Kind))
	}
	var sections []string
	for _, i := range []struct {
		name, table string
		chosen      config.Choice
	}{
		{"Device", config.DeviceTable, setup.Config.Device},
		{"SegmentSelector", config.SelectorTable, setup.Config.Selector},
		{"Transport", config.TransportTable, setup.Config.Transport},
		{"ReplicaPlacer", config.PlacerTable, setup.Config.Placer},
	} {
		var section strings.Builder
		fmt.Fprintf(&section, "%s (%s.kind)\n", i.name, i.table)
		for _, plugin := range setup.Plugins {
			if plugin.Table != i.table {
				continue
			}
			if err := listPlugin(&section, plugin, plugin.Kind == i.chosen.Kind, width); err != nil {
				return "", err
			}
		}
		sections = append(sections, section.String())
	}
	return strings.Join(sections, "\n"), nil
}

func listPlugin(out *strings.Builder, plugin config.Plugin, chosen bool, width int) error {
	settings, err := plugin.Keys()
	if err != nil {
		return err
	}
	label := "  " + plugin.Kind
	if chosen {
		label = "* " + plugin.Kind
	}
	if len(settings) == 0 {
		fmt.Fprintln(out, label)
	}
	for _, s := range settings {
		fmt.Fprintf(out, "%-*s  %s = %s\n", len("* ")+width, label, s.Key, s.Value)
		label = ""
	}
	return nil
}

package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/app/internal/wiring"
)

// defaultConfigFile is read if it exists and no other file is named.
const defaultConfigFile = "config.toml"

// configFlags are --config and --set of one command.
type configFlags struct {
	cmd     *cobra.Command
	program fx.Option // the options given to app.Main
	file    string
	sets    []string
}

// addConfigFlags gives --config and --set to a command that reads a config.
func addConfigFlags(cmd *cobra.Command, options fx.Option) *configFlags {
	f := &configFlags{cmd: cmd, program: options}
	cmd.Flags().StringVar(&f.file, "config", "", "read the config from `FILE` (default ./config.toml, if there is one)")
	// A string slice would split values at commas.
	cmd.Flags().StringArrayVar(&f.sets, "set", nil, "override a key of the config, as `table.key=value`; repeatable")
	return f
}

// load reads the config without starting a node. The result opens the chosen
// Device and Transport, and has the log engine's options and the logger.
func (f *configFlags) load() (*wiring.Setup, error) {
	options, err := f.options()
	if err != nil {
		return nil, err
	}
	return wiring.Load(f.defaults(), options)
}

// args returns the flags that give the same config to a child process of this
// program, started in the same directory.
func (f *configFlags) args() []string {
	var args []string
	if f.file != "" {
		args = append(args, "--config="+f.file)
	}
	for _, set := range f.sets {
		args = append(args, "--set="+set)
	}
	return args
}

// defaults returns what holds unless the program's options or the flags say
// otherwise.
func (f *configFlags) defaults() wiring.Inputs {
	inputs := wiring.Inputs{LogTo: f.cmd.ErrOrStderr()}
	// Lstat, because a link to a missing config must not mean the defaults.
	if _, err := os.Lstat(defaultConfigFile); !errors.Is(err, fs.ErrNotExist) {
		inputs.Source.File = defaultConfigFile
	}
	return inputs
}

// options returns the program's options and those of the flags, which win.
func (f *configFlags) options() (fx.Option, error) {
	options := []fx.Option{f.program}
	if f.cmd.Flags().Changed("config") {
		if f.file == "" {
			return nil, usageErrorf("--config is empty: want the path of a file")
		}
		options = append(options, wiring.File(f.file))
	}
	for _, set := range f.sets {
		key, value, ok := strings.Cut(set, "=")
		if !ok {
			return nil, usageErrorf("--set %q: want table.key=value, such as log.zone_size=64MiB",
				config.HidePassword(set))
		}
		if strings.HasSuffix(key, "password") { // There is no such key, and the error must not show the value.
			set = key
		}
		options = append(options, wiring.Override(config.Override{Origin: "--set " + set, Key: key, Value: value}))
	}
	return fx.Options(options...), nil
}

// printWarnings tells of settings that are valid, but probably not what was meant.
func printWarnings(cmd *cobra.Command, setup *wiring.Setup) {
	for _, warning := range setup.Warnings {
		fmt.Fprintln(cmd.ErrOrStderr(), "warning:", oneLine(string(warning)))
	}
}

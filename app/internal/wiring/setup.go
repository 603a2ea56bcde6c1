// Package wiring puts a node together with fx, from its config and the
// registered plug-ins.
package wiring

import (
	"context"
	"errors"
	"log/slog"
	"slices"

	"go.uber.org/dig"
	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/app/internal/plugin"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
)

// Setup is a valid config with the plug-ins that it chose, none of them open.
type Setup struct {
	Config *config.Config
	Logger *slog.Logger
	// File is the config file that was read, if any.
	File string
	// Plugins are all that are registered, chosen or not, with their settings.
	Plugins []config.Plugin
	// Warnings tell of settings that are valid, but probably not what was meant.
	Warnings []config.Warning

	devices    *plugin.Set[core.Device]
	selectors  *plugin.Set[core.SegmentSelector]
	transports *plugin.Set[core.Transport]
	placers    *plugin.Set[core.ReplicaPlacer]
}

// registered is all that options have added to the groups.
type registered struct {
	fx.In

	Edits      []edit                                 `group:"edits"`
	Devices    []plugin.Factory[core.Device]          `group:"plugins"`
	Selectors  []plugin.Factory[core.SegmentSelector] `group:"plugins"`
	Transports []plugin.Factory[core.Transport]       `group:"plugins"`
	Placers    []plugin.Factory[core.ReplicaPlacer]   `group:"plugins"`
}

func newSetup(inputs Inputs, r registered) (*Setup, error) {
	devices, err := plugin.NewSet(config.DeviceTable, r.Devices)
	if err != nil {
		return nil, err
	}
	selectors, err := plugin.NewSet(config.SelectorTable, r.Selectors)
	if err != nil {
		return nil, err
	}
	transports, err := plugin.NewSet(config.TransportTable, r.Transports)
	if err != nil {
		return nil, err
	}
	placers, err := plugin.NewSet(config.PlacerTable, r.Placers)
	if err != nil {
		return nil, err
	}
	inputs = inputs.with(r.Edits)
	plugins := slices.Concat(devices.Plugins(), selectors.Plugins(), transports.Plugins(), placers.Plugins())
	loaded, warnings, err := inputs.load(plugins)
	if err != nil {
		return nil, err
	}
	return &Setup{
		Config: loaded, Logger: inputs.logger(loaded.Logging), File: inputs.Source.File, Plugins: plugins, Warnings: warnings,
		devices: devices, selectors: selectors, transports: transports, placers: placers,
	}, nil
}

// Load reads the config for a command that runs no node. The options change
// the inputs, and add plug-ins.
func Load(inputs Inputs, options ...fx.Option) (*Setup, error) {
	// A program's own fx.Invoke options are meant for a node. The first module
	// is invoked before them, and an error is the only way to end there.
	var setup *Setup
	errLoaded := errors.New("loaded")
	_, err := newApp(inputs, fx.Module("load", fx.Invoke(func(loaded *Setup) error {
		setup = loaded
		return errLoaded
	})), fx.Options(options...))
	if !errors.Is(err, errLoaded) {
		return nil, err
	}
	return setup, nil
}

// newApp runs the constructors that the options need. Its error is that of the
// constructor that failed, without the path that led fx to it.
func newApp(inputs Inputs, options ...fx.Option) (*fx.App, error) {
	app := fx.New(fx.NopLogger, builtins(), fx.Supply(inputs), fx.Provide(newSetup), fx.Options(options...))
	err := app.Err()
	// Where fx itself objects, to a missing or doubled type, the path is what
	// the programmer needs.
	if cause := dig.RootCause(err); err != nil && !errors.As(cause, new(dig.Error)) {
		err = cause
	}
	return app, err
}

// LogOptions returns the settings of the log engine, with the logger and the
// chosen SegmentSelector. A selector may have state, so each log needs a call.
func (s *Setup) LogOptions(ctx context.Context) (chunklog.Options, error) {
	selector, err := s.selectors.Open(ctx, s.Config.Selector, plugin.Env{DataDir: s.Config.Node.DataDir, Logger: s.Logger})
	if err != nil {
		return chunklog.Options{}, err
	}
	options := s.Config.Log.Options()
	options.Logger, options.Selector = s.Logger, selector
	return options, nil
}

// OpenDevice opens the chosen Device with dir in place of node.data_dir. The
// caller closes it.
func (s *Setup) OpenDevice(ctx context.Context, dir string) (core.Device, error) {
	return s.devices.Open(ctx, s.Config.Device, plugin.Env{DataDir: dir, Logger: s.Logger})
}

// OpenTransport makes the chosen Transport. The caller closes it if it is an
// [io.Closer].
func (s *Setup) OpenTransport(ctx context.Context) (core.Transport, error) {
	return s.transports.Open(ctx, s.Config.Transport, plugin.Env{DataDir: s.Config.Node.DataDir, Logger: s.Logger})
}

package wiring

import (
	"cmp"
	"io"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"

	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/core/logqueue"
)

// Inputs is what a node is told from outside its config.
type Inputs struct {
	Source config.Source
	// Without a Logger, logs go to LogTo as the config says. Without that too, they go to [slog.Default].
	Logger *slog.Logger
	LogTo  io.Writer
	// Starting, if set, is called by [Start] with the node's logger, before any part of the node is opened.
	// The logger writes to LogTo if toLogTo is true, and else to a logger that the program has supplied.
	Starting func(logger *slog.Logger, toLogTo bool)

	// steps is set if a node is being started, whose logger must never block.
	steps *steps
}

// edit is one option's change to the Inputs.
type edit struct {
	order uint64
	apply func(*Inputs)
}

// editCount numbers the edits as they are made, because fx shuffles groups.
// Invoking them would keep their order, but would miss those that come after a
// program's own fx.Invoke has needed the config.
var editCount atomic.Uint64

func editOption(apply func(*Inputs)) fx.Option {
	return fx.Supply(fx.Annotated{Group: "edits", Target: edit{order: editCount.Add(1), apply: apply}})
}

// File names the config file. Of several such options, the last made wins.
func File(path string) fx.Option {
	return editOption(func(in *Inputs) { in.Source.File = path })
}

// Override sets a config key. Of several for one key, the last made wins.
func Override(override config.Override) fx.Option {
	return editOption(func(in *Inputs) { in.Source.Overrides = append(in.Source.Overrides, override) })
}

// Logger sets the logger. Of several such options, the last made wins.
func Logger(logger *slog.Logger) fx.Option {
	return editOption(func(in *Inputs) { in.Logger = logger })
}

func (in Inputs) with(edits []edit) Inputs {
	slices.SortFunc(edits, func(a, b edit) int { return cmp.Compare(a.order, b.order) })
	for _, edit := range edits {
		edit.apply(&in)
	}
	return in
}

// load reads the config. A wait for the file is logged in the default format, since the config's is not known yet.
func (in Inputs) load(plugins []config.Plugin) (*config.Config, []config.Warning, error) {
	if in.steps != nil {
		logger, _ := logqueue.Wrap(in.destination(config.Logging{}))
		in.steps.logTo(logger)
		defer in.steps.flushLog()
		defer in.steps.beginProgram()
		in.steps.begin(strings.TrimSpace("read the config "+in.Source.File), checkFiles)
	}
	return config.Load(in.Source, plugins)
}

func (in Inputs) logger(c config.Logging) *slog.Logger {
	logger := in.destination(c)
	if in.steps == nil {
		return logger
	}
	logger, _ = logqueue.Wrap(logger)
	in.steps.logTo(logger)
	if in.Starting != nil {
		in.Starting(logger, in.Logger == nil && in.LogTo != nil)
	}
	return logger
}

func (in Inputs) destination(c config.Logging) *slog.Logger {
	options := &slog.HandlerOptions{Level: c.SlogLevel()}
	switch {
	case in.Logger != nil || in.LogTo == nil:
		return cmp.Or(in.Logger, slog.Default())
	case c.Format == config.FormatJSON:
		return slog.New(slog.NewJSONHandler(in.LogTo, options))
	default:
		return slog.New(slog.NewTextHandler(in.LogTo, options))
	}
}

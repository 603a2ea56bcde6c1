package wiring

import (
	"cmp"
	"log/slog"
	"slices"
	"sync/atomic"

	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/config"
)

// Inputs is what a node is told from outside its config.
type Inputs struct {
	Source config.Source
	// Logger is [slog.Default] if nil.
	Logger *slog.Logger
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
	in.Logger = cmp.Or(in.Logger, slog.Default())
	return in
}

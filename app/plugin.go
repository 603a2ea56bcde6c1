package app

import (
	"context"

	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/app/internal/plugin"
	"github.com/ramkeep/ramkeep/core"
)

// Env is what the node tells a plug-in when it opens it. DataDir is the
// directory for the node's logs, which may not exist yet. Logger is the node's
// logger. ReadOnly asks a Device to create, repair and change nothing, or else
// to fail to open.
type Env = plugin.Env

// Size is a number of bytes in a plug-in's settings. A config gives it as an
// integer, or as a string such as "256MiB".
type Size = config.Size

// Device adds a [core.Device] that device.kind can choose by name. A name that
// is taken is an error.
//
// C is a struct of the plug-in's settings. The config's table [device.NAME] is
// decoded into a copy of defaults, and a key that C lacks is an error. A
// field's key is its toml tag, or else its name in lower case. Fields can be
// strings, bools, numbers, [Size], [time.Duration], types that implement
// [encoding.TextUnmarshaler], and slices and structs of these. If C has a method
// "Validate() error", its error counts as a mistake in the config.
//
// Validate and open are called only if the plug-in is chosen. The context
// bounds only the call of open. The node closes the Device when it stops.
func Device[C any](name string, defaults C, open func(context.Context, Env, C) (core.Device, error)) fx.Option {
	return plugin.Register(name, defaults, open)
}

// Selector adds a [core.SegmentSelector] that selector.kind can choose by name,
// with its settings in [selector.NAME]. The rules are those of [Device], but a
// selector does no I/O, and so is not closed.
func Selector[C any](name string, defaults C, open func(context.Context, Env, C) (core.SegmentSelector, error)) fx.Option {
	return plugin.Register(name, defaults, open)
}

// Transport adds a [core.Transport] that transport.kind can choose by name,
// with its settings in [transport.NAME]. The rules are those of [Device]. The
// node closes the Transport if it is an [io.Closer].
func Transport[C any](name string, defaults C, open func(context.Context, Env, C) (core.Transport, error)) fx.Option {
	return plugin.Register(name, defaults, open)
}

// Placer adds a [core.ReplicaPlacer] that placer.kind can choose by name, with
// its settings in [placer.NAME]. The rules are those of [Device], but a placer
// does no I/O, and so is not closed.
func Placer[C any](name string, defaults C, open func(context.Context, Env, C) (core.ReplicaPlacer, error)) fx.Option {
	return plugin.Register(name, defaults, open)
}

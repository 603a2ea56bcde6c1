// Package plugin carries the factories of Devices, SegmentSelectors, Transports
// and ReplicaPlacers from the fx options that register them to the config that
// chooses among them.
package plugin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"regexp"
	"slices"

	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/config"
)

// Env is what the node tells a plug-in when it opens it.
type Env struct {
	_ struct{}

	// DataDir is the directory for the node's logs. It may not exist yet.
	DataDir string
	// Logger is the node's logger, and never nil.
	Logger *slog.Logger
	// ReadOnly asks a Device for storage that exists, to be read only. The Device
	// then creates, repairs and changes nothing, or else fails to open. It still
	// fails with core.ErrLocked while a node has the storage open.
	ReadOnly bool
}

// Factory is a named way to make an implementation of the interface T.
type Factory[T any] struct {
	kind string
	// bind returns a pointer to a new copy of the defaults, and a function that
	// opens the plug-in with what that copy holds by then. Nodes that are
	// started from one option thus share no settings.
	bind func() (settings any, open opener[T])
}

type opener[T any] func(context.Context, Env) (T, error)

var validKind = regexp.MustCompile(`^[a-z][a-z0-9_-]*$`)

// Register returns an option that adds a Factory[T] to the fx group "plugins".
// fx keeps a group for each type, and so one for each interface.
func Register[T, C any](kind string, defaults C, open func(context.Context, Env, C) (T, error)) fx.Option {
	switch {
	case !validKind.MatchString(kind) || kind == "kind":
		return fx.Error(fmt.Errorf(
			`plug-in name %q: want a lower-case letter, then more of them, digits, '-' or '_', and not "kind"`, kind))
	case reflect.TypeFor[C]().Kind() != reflect.Struct:
		return fx.Error(fmt.Errorf("plug-in %q: its settings must be a struct, not %v", kind, reflect.TypeFor[C]()))
	case open == nil:
		return fx.Error(fmt.Errorf("plug-in %q: its open function is nil", kind))
	}
	bind := func() (any, opener[T]) {
		settings := defaults
		return &settings, func(ctx context.Context, env Env) (T, error) { return open(ctx, env, settings) }
	}
	return fx.Supply(fx.Annotated{Group: "plugins", Target: Factory[T]{kind: kind, bind: bind}})
}

// Set is the plug-ins of the interface T, with settings of their own.
type Set[T any] struct {
	table   string
	plugins []config.Plugin
	openers map[string]opener[T]
}

// NewSet gathers the factories that the config's table chooses from. It fails
// if two have one name.
func NewSet[T any](table string, factories []Factory[T]) (*Set[T], error) {
	set := &Set[T]{table: table, openers: map[string]opener[T]{}}
	for _, factory := range factories {
		if set.openers[factory.kind] != nil {
			return nil, fmt.Errorf("two %s plug-ins are named %q: rename one", table, factory.kind)
		}
		settings, open := factory.bind()
		set.openers[factory.kind] = open
		set.plugins = append(set.plugins, config.Plugin{Table: table, Kind: factory.kind, Settings: settings})
	}
	// fx shuffles groups.
	slices.SortFunc(set.plugins, func(a, b config.Plugin) int { return cmp.Compare(a.Kind, b.Kind) })
	return set, nil
}

// Plugins returns the plug-ins by name, for [config.Load] to fill their settings.
func (s *Set[T]) Plugins() []config.Plugin { return s.plugins }

// Open makes the plug-in of a choice that [config.Load] has accepted.
func (s *Set[T]) Open(ctx context.Context, choice config.Choice, env Env) (T, error) {
	opened, err := s.openers[choice.Kind](ctx, env)
	if err == nil && any(opened) == nil {
		err = errors.New("the plug-in returned nil and no error")
	}
	if err != nil {
		return opened, fmt.Errorf("open %s %s: %w", choice.Kind, s.table, err)
	}
	return opened, nil
}

package wiring

import (
	"context"

	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/plugin"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/network/inproc"
	"github.com/ramkeep/ramkeep/network/rdma"
	"github.com/ramkeep/ramkeep/network/tcp"
)

// noSettings is the table of a plug-in that has no keys.
type noSettings struct{}

// builtins registers ramkeep's own plug-ins, the same way as anyone else's.
func builtins() fx.Option {
	return fx.Options(
		builtinDevices(),
		builtinSelectors(),
		builtinPlacers(),
		plugin.Register("tcp", noSettings{}, func(context.Context, plugin.Env, noSettings) (core.Transport, error) {
			return tcp.New(), nil
		}),
		plugin.Register("rdma", noSettings{}, func(context.Context, plugin.Env, noSettings) (core.Transport, error) {
			return rdma.New()
		}),
		plugin.Register("inproc", noSettings{}, func(context.Context, plugin.Env, noSettings) (core.Transport, error) {
			return inproc.New(), nil
		}),
	)
}

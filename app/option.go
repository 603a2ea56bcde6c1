package app

import (
	"fmt"
	"log/slog"

	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/app/internal/wiring"
)

// ConfigFile reads the config from a TOML file, which must exist.
func ConfigFile(path string) fx.Option {
	return wiring.File(path)
}

// Set overrides a key of the config, as --set does: the key is dotted, and the
// value is TOML, or else a string. Of two for one key, the later call to Set wins.
func Set(key, value string) fx.Option {
	return wiring.Override(config.Override{Origin: fmt.Sprintf("app.Set(%q, %q)", key, value), Key: key, Value: value})
}

// Logger receives the node's logs. Without it, [Start] uses [slog.Default], and
// [Main] writes to standard error as the table [logging] says.
//
// A node never waits for its logger: records pass through the bounded queue of package
// core/logqueue, which [Start] and [Node.Close] flush before they return.
func Logger(logger *slog.Logger) fx.Option {
	return wiring.Logger(logger)
}

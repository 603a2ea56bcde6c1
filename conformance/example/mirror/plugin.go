package mirror

import (
	"context"
	"errors"

	"github.com/ramkeep/ramkeep/app"
	"github.com/ramkeep/ramkeep/backends/direct"
	"github.com/ramkeep/ramkeep/core"
)

// Plugin lets a config choose the mirror with device.kind = "mirror".
var Plugin = app.Device("mirror", settings{}, func(ctx context.Context, env app.Env, s settings) (core.Device, error) {
	if env.ReadOnly { // For check and inspect, which must change nothing.
		return direct.OpenReadOnly(env.DataDir)
	}
	return Open(ctx, env.DataDir, s.CopyDir)
})

// settings is the table [device.mirror].
type settings struct {
	CopyDir string `toml:"copy_dir"`
}

func (s settings) Validate() error {
	if s.CopyDir == "" {
		return errors.New("copy_dir is not set: name a directory on another disk than node.data_dir")
	}
	return nil
}

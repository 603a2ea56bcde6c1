package wiring

import (
	"context"
	"errors"
	"fmt"

	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/app/internal/plugin"
	"github.com/ramkeep/ramkeep/backends/buffered"
	"github.com/ramkeep/ramkeep/backends/direct"
	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/backends/raw"
	"github.com/ramkeep/ramkeep/core"
)

func builtinDevices() fx.Option {
	return fx.Options(
		plugin.Register("buffered", bufferedSettings{}, openBuffered),
		plugin.Register("direct", noSettings{}, openDirect),
		plugin.Register("memory", memorySettings{BlockSize: 4096}, openMemory),
		plugin.Register("raw", rawSettings{}, openRaw),
	)
}

// OpenDeviceReadOnly is [Setup.OpenDevice] for a command that only looks at the
// logs of a stopped node.
func (s *Setup) OpenDeviceReadOnly(ctx context.Context, dir string) (core.Device, error) {
	return s.devices.Open(ctx, s.Config.Device, plugin.Env{DataDir: dir, Logger: s.Logger, ReadOnly: true})
}

func openDirect(_ context.Context, env plugin.Env, _ noSettings) (core.Device, error) {
	if env.ReadOnly {
		return direct.OpenReadOnly(env.DataDir)
	}
	return direct.Open(env.DataDir)
}

type bufferedSettings struct {
	DSync      bool        `toml:"dsync"`
	DirtyLimit config.Size `toml:"dirty_limit"`
}

func openBuffered(_ context.Context, env plugin.Env, s bufferedSettings) (core.Device, error) {
	if env.ReadOnly {
		return buffered.OpenReadOnly(env.DataDir)
	}
	return buffered.Open(env.DataDir, buffered.Options{DSync: s.DSync, DirtyLimit: int64(s.DirtyLimit)})
}

type memorySettings struct {
	Capacity  config.Size `toml:"capacity"`
	BlockSize config.Size `toml:"block_size"`
}

func (s memorySettings) options() memory.Options {
	return memory.Options{Capacity: int64(s.Capacity), BlockSize: int(s.BlockSize)}
}

func (s memorySettings) Validate() error {
	if _, err := memory.New(s.options()); err != nil {
		return fmt.Errorf("block_size: %w", err)
	}
	return nil
}

func openMemory(_ context.Context, env plugin.Env, s memorySettings) (core.Device, error) {
	if env.ReadOnly {
		return nil, errors.New("its logs end with their process, so there are none to read: set device.kind to the backend that wrote them")
	}
	env.Logger.Warn(memoryWarning)
	return memory.New(s.options())
}

type rawSettings struct {
	Path string `toml:"path"`
}

func (s rawSettings) Validate() error {
	if s.Path == "" {
		return errors.New("path is empty: name a block device or image file that 'ramkeep format' has prepared")
	}
	return nil
}

func openRaw(_ context.Context, env plugin.Env, s rawSettings) (core.Device, error) {
	if env.ReadOnly {
		return openRawReadOnly(s.Path)
	}
	device, err := raw.Open(s.Path)
	if errors.Is(err, raw.ErrNotFormatted) || errors.Is(err, core.ErrNotFound) {
		return nil, fmt.Errorf("%w; check device.raw.path, or prepare it with 'ramkeep format'", err)
	}
	if err != nil {
		return nil, err
	}
	for _, damage := range device.Damage() {
		env.Logger.Warn("the raw store's second copy made up for damage", "path", s.Path, "damage", damage, "repaired", true)
	}
	return device, nil
}

// openRawReadOnly leaves it to the caller to report damage, and never suggests
// formatting to someone who is looking for their data.
func openRawReadOnly(path string) (core.Device, error) {
	device, err := raw.OpenReadOnly(path)
	if errors.Is(err, raw.ErrNotFormatted) || errors.Is(err, core.ErrNotFound) {
		return nil, fmt.Errorf("%w; name a node's data directory, or the block device or image that it wrote", err)
	}
	if err != nil {
		return nil, err
	}
	return device, nil
}

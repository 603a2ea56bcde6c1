package wiring

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/config"
	"github.com/ramkeep/ramkeep/core"
)

const (
	rawKind = "raw"
	// portableKind reads the files of all fileKinds, on any file system.
	portableKind = "buffered"
)

// Stopped is the storage of a node that is not running.
type Stopped struct {
	// Kind is the device that reads it, which need not be the config's.
	Kind string

	setup *Setup
	path  string
}

// FindStopped reads the config, and chooses the device for a path: a node's data
// directory, or the block device or image of a raw store. It changes nothing.
func FindStopped(path string, inputs Inputs, options fx.Option) (*Stopped, error) {
	info, err := os.Stat(path)
	if absent(err) {
		return nil, fmt.Errorf("%q does not exist: name a node's data directory, or a raw store's block device or image", path)
	}
	if err != nil {
		return nil, err
	}
	// An override would take a quote at the start of a relative path for TOML.
	absolute, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	// The config's own directory is not used, so nothing that is wrong with it may stand in the way.
	options = fx.Options(options, Override(config.Override{Origin: path, Key: "node.data_dir", Value: absolute}))
	if !info.IsDir() {
		options = fx.Options(options,
			Override(config.Override{Origin: path, Key: "device.kind", Value: rawKind}),
			Override(config.Override{Origin: path, Key: "device.raw.path", Value: absolute}))
	}
	setup, err := Load(inputs, options)
	if err != nil {
		return nil, err
	}
	if info.IsDir() {
		if setup.Config.Device.Kind, err = setup.kindToRead(path); err != nil {
			return nil, err
		}
	}
	return &Stopped{Kind: setup.Config.Device.Kind, setup: setup, path: path}, nil
}

// Open opens the device to be read only. The caller closes it.
func (s *Stopped) Open(ctx context.Context) (core.Device, error) {
	device, err := s.setup.OpenDeviceReadOnly(ctx, s.path)
	if errors.Is(err, core.ErrLocked) {
		return nil, fmt.Errorf("only the logs of a stopped node can be read: %w", err)
	}
	return device, err
}

// kindToRead trusts the directory over the config, which on a bad day may be
// another node's, or lost.
func (s *Setup) kindToRead(path string) (string, error) {
	dir := dataDir{path: path, chosen: s.Config.Device.Kind}
	entries, err := os.ReadDir(path)
	if err != nil {
		return "", err
	}
	if len(entries) == 0 {
		return "", fmt.Errorf("%s is empty: name a node's data directory, and check that its disk is mounted", path)
	}
	if err := dir.readRecord(); err != nil {
		return "", err
	}
	switch readsFiles := slices.Contains(fileKinds, dir.chosen); {
	case dir.recorded == dir.chosen:
		return dir.chosen, nil
	case slices.Contains(fileKinds, dir.recorded) && readsFiles:
		return portableKind, nil
	case dir.recorded != "":
		return dir.recorded, s.canOpenRecorded(dir)
	case !readsFiles && slices.ContainsFunc(entries, isManifestFile):
		return portableKind, nil
	case dir.chosen == rawKind:
		// Nothing ties the config's device to this directory.
		return "", fmt.Errorf("%s has no file %s, so it is no node's data directory: name one, or the block device or image itself", path, kindFile)
	}
	return dir.chosen, nil
}

// canOpenRecorded checks what loading the config checks of the chosen kind only.
func (s *Setup) canOpenRecorded(dir dataDir) error {
	written := fmt.Sprintf("data directory %s was written with the %.40q device", dir.path, dir.recorded)
	i := slices.IndexFunc(s.Plugins, func(p config.Plugin) bool { return p.Table == config.DeviceTable && p.Kind == dir.recorded })
	if i < 0 {
		return fmt.Errorf("%s, which this program does not have: use the program that wrote it, or correct %s", written, dir.file())
	}
	settings, ok := s.Plugins[i].Settings.(interface{ Validate() error })
	if !ok {
		return nil
	}
	switch err := settings.Validate(); {
	case err == nil:
		return nil
	case dir.recorded == rawKind:
		return fmt.Errorf("%s: name its block device or image in place of the directory, or pass the node's --config, or --set device.raw.path=PATH", written)
	default:
		return fmt.Errorf("%s, which needs settings (%w): pass the node's --config, or --set device.%s.KEY=VALUE", written, err, dir.recorded)
	}
}

// isManifestFile looks for more than the suffix, which an image file might be
// given too.
func isManifestFile(entry fs.DirEntry) bool {
	matches, _ := filepath.Match("manifest-*"+logFileSuffix, entry.Name()) // the pattern is valid
	return matches
}

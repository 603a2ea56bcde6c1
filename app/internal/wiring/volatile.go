package wiring

import (
	"fmt"
	"os"
	"slices"

	"github.com/ramkeep/ramkeep/app/internal/config"
)

const memoryWarning = "the memory backend keeps nothing beyond this process"

// volatileFiles returns a warning for each of the node's files and directories that lies on a file system in RAM.
// There a sync succeeds, and yet a reboot loses everything.
func (s *Setup) volatileFiles() (warnings []string) {
	const logsAreLost = "a reboot or a power cut loses this node's logs, acknowledged writes included"
	check := func(key, path, consequence string) {
		if name := fileSystemInRAM(path); name != "" {
			warning := fmt.Sprintf("%s is on %s, which lives in RAM: %s; put it on a disk", key, name, consequence)
			warnings = append(warnings, warning)
		}
	}
	if dir := s.Config.Node.DataDir; slices.Contains(fileKinds, s.Config.Device.Kind) {
		check("node.data_dir", dir, logsAreLost)
	} else {
		check("node.data_dir", dir, "a reboot or a power cut loses what is kept there, such as the cluster's metadata")
	}
	if image := s.rawImage(); image != "" {
		check("device.raw.path", image, logsAreLost)
	}
	return warnings
}

// rawImage returns the path of the chosen device if that is an image file. A block device does not count, because
// only its name lives in /dev, which is a tmpfs too.
func (s *Setup) rawImage() string {
	for _, plugin := range s.Plugins {
		settings, isRaw := plugin.Settings.(*rawSettings)
		if !isRaw || plugin.Table != config.DeviceTable || plugin.Kind != s.Config.Device.Kind {
			continue
		}
		if info, err := os.Stat(settings.Path); err == nil && info.Mode().IsRegular() {
			return settings.Path
		}
	}
	return ""
}

// warnOfVolatileStorage logs what of the node's storage would not survive a reboot, and returns it for the status.
func (s *Setup) warnOfVolatileStorage() []string {
	if s.Config.Device.Kind == volatileKind {
		return []string{memoryWarning} // Opening the device has logged it.
	}
	warnings := s.volatileFiles()
	for _, warning := range warnings {
		s.Logger.Warn(warning)
	}
	return warnings
}

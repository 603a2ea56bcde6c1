package format

import (
	"strconv"
	"strings"

	"github.com/ramkeep/ramkeep/core"
)

// The logs that a store has once.
const (
	ManifestA = "manifest-a"
	ManifestB = "manifest-b"
	Primary   = "primary"
	Reserve   = "reserve"
)

// SecondaryName returns the name of a zone's secondary log.
func SecondaryName(zone core.ZoneID) string { return zone.String() + ".sec" }

// VersionsName returns the name of a zone's version log after some compactions.
func VersionsName(zone core.ZoneID, generation uint64) string {
	return zone.String() + ".ver" + strconv.FormatUint(generation%2, 10)
}

// TailName returns the name of the log that keeps a damaged zone's slices.
func TailName(zone core.ZoneID) string { return zone.String() + ".tail" }

// ZoneLogs returns the names of all logs that a zone may have.
func ZoneLogs(zone core.ZoneID) []string {
	return []string{SecondaryName(zone), VersionsName(zone, 0), VersionsName(zone, 1), TailName(zone)}
}

// ZoneOf returns the zone that a log belongs to, if any.
func ZoneOf(name string) (core.ZoneID, bool) {
	digits, _, _ := strings.Cut(name, ".")
	id, err := strconv.ParseUint(digits, 16, 64)
	if err != nil {
		return 0, false
	}
	for _, own := range ZoneLogs(core.ZoneID(id)) {
		if name == own {
			return core.ZoneID(id), true
		}
	}
	return 0, false
}

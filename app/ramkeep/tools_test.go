package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
)

const doubtfulMark = `,"doubtful":true`

func TestToolsReadEveryBackendAndChangeNothing(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"direct", "buffered", "raw"} {
		for _, killed := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s killed=%t", kind, killed), func(t *testing.T) {
				s := newStopped(t, kind, killed)
				before := fingerprint(t, s.root)
				readSound(t, s, kind, killed)
				require.Equal(t, before, fingerprint(t, s.root))

				s.flipVictim(t)
				before = fingerprint(t, s.root)
				readDamaged(t, s)
				require.Equal(t, before, fingerprint(t, s.root))
			})
		}
	}
}

func readSound(t *testing.T, s stopped, kind string, killed bool) {
	report := check(t, 0, s.path())
	require.Equal(t, checkJSON{
		Sound: true, Crashed: killed, Device: kind, Chunks: storedChunks - 1, Damage: []damageJSON{}, Zones: report.Zones,
	}, report)
	require.Len(t, report.Zones, 4)

	requireSameLines(t, s.export, run(t, 0, "", "export", "--data-dir", s.path()).stdout.String())
	requireSameLines(t, s.export, run(t, 0, "", "export", "--data-dir", s.path(), "--salvage").stdout.String())

	listing := decoded[inspectJSON](t, run(t, 0, "", "inspect", s.path(), "--entries", "--json").stdout.String())
	require.EqualValues(t, 64<<10, listing.SegmentSize)
	live := map[core.ChunkID]bool{}
	for _, zone := range listing.Zones {
		require.NotEmpty(t, zone.Segments)
		for _, entry := range zone.Entries {
			if entry.Live {
				live[entry.ID] = true
			}
		}
	}
	require.Len(t, live, storedChunks-1)
	require.NotContains(t, live, storedID(2))
}

func readDamaged(t *testing.T, s stopped) {
	report := check(t, 1, s.path())
	require.Len(t, report.Damage, 1)
	damage := report.Damage[0]
	require.Equal(t, []string{victimZone, victimZone + ".sec"}, []string{damage.Zone, damage.Log})
	place := fmt.Sprintf("zone %s: damage in log %s at offset %d", damage.Zone, damage.Log, damage.Offset)

	strict := run(t, 1, "", "export", "--data-dir", s.path())
	require.Regexp(t, place+".*--salvage.*incomplete", strict.stderr.String())
	require.True(t, strings.HasPrefix(s.export, strict.stdout.String()))
	require.NotContains(t, strict.stdout.String(), storedID(victim-100).String(), "no chunk of the damaged zone")

	salvage := run(t, 1, "", "export", "--data-dir", s.path(), "--salvage")
	require.Contains(t, salvage.stderr.String(), place)
	saved := salvage.stdout.String()
	require.Equal(t, report.Chunks, strings.Count(saved, "\n"))
	require.Equal(t, report.Doubtful, strings.Contains(saved, doubtfulMark))
	require.NotContains(t, saved, storedID(victim).String())
	require.Greater(t, report.Chunks, storedChunks-100, "one frame is damaged")
	saved = strings.ReplaceAll(saved, doubtfulMark, "")
	if report.Doubtful { // It need not know of all that it has lost.
		requireSubsequence(t, report.without(t, s.export), saved)
	} else {
		requireSameLines(t, report.without(t, s.export), saved)
	}

	listing := decoded[inspectJSON](t, run(t, 1, "", "inspect", s.path(), "--entries", "--json").stdout.String())
	require.Equal(t, report.Damage, listing.Zones[1].Damage)
	require.NotEmpty(t, listing.Zones[2].Entries)
}

func requireSubsequence(t *testing.T, all, some string) {
	t.Helper()
	for line := range strings.Lines(some) {
		var found bool
		_, all, found = strings.Cut(all, line)
		require.True(t, found, "%.80s", line)
	}
}

func TestInspectShowsOneZoneAsText(t *testing.T) {
	t.Parallel()
	s := newStopped(t, "direct", false)
	all := run(t, 0, "", "inspect", s.dir).stdout.String()
	require.Regexp(t, `^store: direct device, .* segments of 64.0 KiB, stopped cleanly\n`, all)
	require.Equal(t, 4, strings.Count(all, "\nzone "))
	require.NotContains(t, all, "CHUNK")

	one := run(t, 0, "", "inspect", s.dir, "--zone", "0001000000000001", "--entries").stdout.String()
	require.Equal(t, 1, strings.Count(one, "\nzone "))
	require.Regexp(t, `(?s)`+storedID(3).String()+` +\d+ +\d+ +1013  dead\n.*`+storedID(3).String()+` +\d+ +\d+ +11  live\n`, one)

	require.Len(t, decoded[inspectJSON](t, run(t, 0, "", "inspect", s.dir, "--json").stdout.String()).Zones, 4)
	require.Contains(t, run(t, 1, "", "inspect", s.dir, "--zone", "00010000000000ff").stderr.String(), "has no zone 00010000000000ff")
}

func TestDataDirectoryChoosesItsDevice(t *testing.T) {
	t.Parallel()
	raw := onNewImage(t)
	onRaw, onFiles := writtenWith(t, raw...), writtenWith(t)
	image := strings.TrimPrefix(raw[1], "device.raw.path=")
	exports := func(args ...string) {
		t.Helper()
		require.Equal(t, oldChunks, run(t, 0, "", append([]string{"export", "--format=lines", "--data-dir"}, args...)...).stdout.String())
	}
	exports(onRaw, "--set", raw[0], "--set", raw[1])
	exports(onRaw, "--set", raw[1])
	exports(image, "--set", raw[0])
	require.Contains(t, run(t, 1, "", "check", onRaw).stderr.String(), "--set device.raw.path=PATH")
	require.Equal(t, "direct", check(t, 0, onFiles, "--set", raw[0], "--set", raw[1]).Device)
	require.Equal(t, "buffered", check(t, 0, onFiles, "--set", "device.kind=buffered").Device)

	record := filepath.Join(onFiles, "device_kind")
	require.NoError(t, os.WriteFile(record, []byte("tape\n"), 0o600))
	require.Contains(t, run(t, 1, "", "check", onFiles).stderr.String(), `"tape" device, which this program does not have`)
	require.NoError(t, os.Remove(record))
	exports(onFiles, "--set", "device.kind=memory")
}

func TestToolsRefuseWhatIsNoStoppedStore(t *testing.T) {
	t.Parallel()
	running, runningRaw, raw := t.TempDir(), t.TempDir(), onNewImage(t)
	serve(t, running, small()...)
	serve(t, runningRaw, small(raw...)...)
	root := t.TempDir()
	empty, foreign, notes := filepath.Join(root, "empty"), filepath.Join(root, "foreign"), filepath.Join(root, "foreign", "notes")
	require.NoError(t, os.Mkdir(empty, 0o700))
	require.NoError(t, os.Mkdir(foreign, 0o700))
	require.NoError(t, os.WriteFile(notes, []byte("text"), 0o600))
	before := fingerprint(t, root)

	for _, c := range []struct {
		reason string
		args   []string
	}{
		{"stopped node.*in use", []string{running}},
		{"stopped node.*in use", []string{runningRaw, "--set", raw[1]}},
		{"does not exist", []string{filepath.Join(root, "missing")}},
		{"is empty", []string{empty}},
		{"no logs of ramkeep", []string{foreign}},
		{"no node's data directory", []string{foreign, "--set", raw[0], "--set", raw[1]}},
		{"name a node's data directory", []string{notes}},
	} {
		for _, tool := range [][]string{{"check"}, {"inspect"}, {"export", "--data-dir"}} {
			p := run(t, 1, "", append(tool, c.args...)...)
			require.Regexp(t, "^ramkeep: .*"+c.reason+".*\n$", p.stderr.String(), p.Args[1:])
			require.Empty(t, p.stdout.String())
		}
	}
	require.Equal(t, before, fingerprint(t, root))

	for reason, args := range map[string][]string{
		"give only one":       {"export", "--data-dir", empty, "--addr", "127.0.0.1:1"},
		"with --data-dir":     {"export", "--salvage"},
		"--data-dir is empty": {"export", "--data-dir="},
		"want 16 hex digits":  {"inspect", empty, "--zone", "1"},
		"check --help":        {"check"},
	} {
		require.Contains(t, run(t, 2, "", args...).stderr.String(), reason)
	}
}

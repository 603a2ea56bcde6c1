package main

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// requireImports checks that a new node takes the chunks of an export, under their IDs.
func requireImports(t *testing.T, export string) {
	t.Helper()
	n := serve(t, t.TempDir(), small()...)
	run(t, 0, export, "import", "-", "--addr", n.address)
	requireSameLines(t, strings.ReplaceAll(export, doubtfulMark, ""), run(t, 0, "", "export", "--addr", n.address).stdout.String())
}

func TestFlippedBitCostsOneZoneItsServiceAndOneFrameItsChunks(t *testing.T) {
	t.Parallel()
	s := newStopped(t, "direct", false)
	flipped := s.flipVictim(t)

	n := serve(t, s.dir, s.settings...)
	require.Regexp(t, `level=ERROR .*damage in log `+victimZone+`\.sec at offset \d+`, n.stderr.String())
	c := n.connect(t)
	for _, i := range []int{1, 2500, storedChunks - 1} {
		value, err := c.get(storedID(i))
		require.NoError(t, err)
		require.Equal(t, storedValue(i), value)
	}
	for _, i := range []int{victim, victim - 100} {
		_, err := c.get(storedID(i))
		require.ErrorContains(t, err, "damage in log "+victimZone)
		require.ErrorContains(t, c.put(storedID(i), "new"), "damage in log "+victimZone)
	}
	created, err := c.create("after the damage")
	require.NoError(t, err)
	require.Regexp(t, "answered: .*damage in log "+victimZone+".*incomplete", run(t, 1, "", "export", "--addr", n.address).stderr.String())
	n.stop(t)

	report := check(t, 1, s.dir)
	require.False(t, report.Doubtful)
	require.Len(t, report.Damage, 1)
	require.Less(t, uint64(flipped-report.Damage[0].Offset), uint64(64<<10), "the offset is that of the bit's frame")
	lost := report.Zones[1].Lost[0]
	cost := fmt.Sprintf("zone %s: lost %d chunks: %v-%v\n", victimZone, report.LostChunks, lost.First, lost.Last)
	require.Contains(t, run(t, 1, "", "check", s.dir).stdout.String(), cost)

	salvage := run(t, 1, "", "export", "--data-dir", s.dir, "--salvage")
	require.Contains(t, salvage.stderr.String(), cost)
	added := fmt.Sprintf(`{"id":"%v","value":"after the damage"}`+"\n", created[0]) // It may have a deleted chunk's ID.
	want := strings.Join(slices.Sorted(strings.Lines(report.without(t, s.export)+added)), "")
	requireSameLines(t, want, salvage.stdout.String())
	requireImports(t, want)
}

func TestLostVersionLogMakesItsZoneDoubtful(t *testing.T) {
	t.Parallel()
	s := newStopped(t, "buffered", false)
	require.NoError(t, os.RemoveAll(s.file(victimZone+".ver0")))
	require.NoError(t, os.RemoveAll(s.file(victimZone+".ver1")))

	strict := run(t, 1, "", "export", "--data-dir", s.dir)
	require.Contains(t, strict.stderr.String(), "1 zone doubtful")
	require.NotContains(t, strict.stdout.String(), storedID(victim).String())

	salvage := run(t, 1, "", "export", "--data-dir", s.dir, "--salvage")
	require.Contains(t, salvage.stderr.String(), "zone "+victimZone+": doubtful: each chunk had its value once")
	saved := salvage.stdout.String()
	require.Contains(t, saved, storedValue(victim)+`"`+doubtfulMark+"}\n")
	require.Contains(t, saved, storedValue(2500)+"\"}\n")
	requireSameLines(t, s.export, strings.ReplaceAll(saved, doubtfulMark, ""))
	requireImports(t, saved)
}

func TestOneManifestIsEnoughAndNoneMakesAllDoubtful(t *testing.T) {
	t.Parallel()
	s := newStopped(t, "buffered", false)
	flipBit(t, s.file("manifest-a"), 20)
	require.Regexp(t, "^store: damage in log manifest-a .*\nstore: this cost no chunk\ndamaged: no chunk lost", run(t, 1, "", "check", s.dir).stdout.String())
	exported := run(t, 0, "", "export", "--data-dir", s.dir)
	require.Contains(t, exported.stderr.String(), "manifest-a")
	requireSameLines(t, s.export, exported.stdout.String())

	flipBit(t, s.file("manifest-b"), 20)
	require.Empty(t, run(t, 1, "", "export", "--data-dir", s.dir).stdout.String())
	salvage := run(t, 1, "", "export", "--data-dir", s.dir, "--salvage")
	require.Contains(t, salvage.stderr.String(), "whole zones may be missing")
	requireSameLines(t, strings.ReplaceAll(s.export, "}\n", doubtfulMark+"}\n"), salvage.stdout.String())
}

func TestCheckReportsDamageToARawStoreItself(t *testing.T) {
	t.Parallel()
	s := newStopped(t, "raw", false)
	const blockSizeField = 12
	flipBit(t, s.image, blockSizeField)
	before := fingerprint(t, s.root)
	report := check(t, 1, s.image)
	require.Len(t, report.Damage, 1)
	require.Contains(t, report.Damage[0].Log, "header")
	require.False(t, report.Doubtful)
	requireSameLines(t, s.export, run(t, 0, "", "export", "--data-dir", s.image).stdout.String())
	require.Equal(t, before, fingerprint(t, s.root))

	flipBit(t, s.image, 24<<20-64<<10+blockSizeField)
	require.True(t, check(t, 1, s.image).Doubtful)
	require.Empty(t, run(t, 1, "", "export", "--data-dir", s.image, "--salvage").stdout.String())
}

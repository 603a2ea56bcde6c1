package main

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/ports"
)

const oldChunks = "old\nchunks\n"

func small(settings ...string) []string { return slices.Concat(smallLogs, settings) }

// writtenWith returns a data directory whose node took oldChunks and was killed.
func writtenWith(t *testing.T, settings ...string) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "data")
	n := serve(t, dir, small(settings...)...)
	run(t, 0, oldChunks, "import", "-", "--format", "lines", "--addr", n.address)
	n.kill(t)
	return dir
}

func requireOldChunks(t *testing.T, dir string, settings ...string) {
	t.Helper()
	n := serve(t, dir, small(settings...)...)
	require.Equal(t, oldChunks, n.exportLines(t))
	n.kill(t)
}

func requireRefused(t *testing.T, dir, reason string, settings ...string) {
	t.Helper()
	p := serveCommand(t, dir, small(settings...)...).start(t).exits(t, 1)
	require.Regexp(t, `^ramkeep: data directory .*`+reason+`.*\n$`, p.stderr.String())
}

// onNewImage returns the settings that choose a freshly formatted image file.
func onNewImage(t *testing.T) []string {
	t.Helper()
	image := filepath.Join(t.TempDir(), "image")
	run(t, 0, "", "format", image, "--size", "64MiB")
	return []string{"device.kind=raw", "device.raw.path=" + image}
}

func TestDirectAndBufferedReadEachOthersLogs(t *testing.T) {
	kinds := []string{"device.kind=direct", "device.kind=buffered"}
	for range 2 {
		dir := writtenWith(t, kinds[0])
		requireOldChunks(t, dir, kinds[1])
		requireOldChunks(t, dir, kinds[0])
		slices.Reverse(kinds)
	}
}

func TestOtherBackendNeverStartsBesideLogFiles(t *testing.T) {
	dir, raw := writtenWith(t), onNewImage(t)
	requireRefused(t, dir, `written with the "direct" device, but device.kind is "raw": set device.kind back`, raw...)
	requireRefused(t, dir, `written with the "direct" device, but device.kind is "memory"`, "device.kind=memory")

	require.NoError(t, os.Remove(filepath.Join(dir, "device_kind")))
	requireRefused(t, dir, `holds logs of the "direct" or "buffered" device, but device.kind is "raw"`, raw...)
	requireOldChunks(t, dir)
}

func TestNodeOnAnImageNeverStartsWithoutIt(t *testing.T) {
	raw := onNewImage(t)
	dir := writtenWith(t, raw...)
	requireRefused(t, dir, `written with the "raw" device, but device.kind is "direct"`)
	requireRefused(t, dir, `the "raw" device has no logs`, onNewImage(t)...)
	requireOldChunks(t, dir, raw...)
}

func TestMemoryLeavesNoClaimOnTheDirectory(t *testing.T) {
	dir := writtenWith(t, "device.kind=memory")
	require.NoDirExists(t, dir)
	require.Empty(t, serve(t, dir, small("device.kind=memory")...).exportLines(t))
}

func TestChangedSegmentSizeIsRefused(t *testing.T) {
	dir := writtenWith(t)
	requireRefused(t, dir, `log.segment_size .*(65536|64KiB)`, "log.segment_size=128KiB")
	requireOldChunks(t, dir, "log.zone_size=2MiB")
}

// shiftFormatVersion edits the header of a manifest, as docs/format.md lays it out.
func shiftFormatVersion(t *testing.T, path string, change int) {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	le := binary.LittleEndian
	le.PutUint16(data[8:], le.Uint16(data[8:])+uint16(change))
	covered := le.AppendUint64(slices.Clone(data[8:64]), 0) // The frame's offset comes last.
	le.PutUint32(data[4:], crc32.Checksum(covered, crc32.MakeTable(crc32.Castagnoli)))
	require.NoError(t, os.WriteFile(path, data, 0o600))
}

func TestNewerFormatIsRefused(t *testing.T) {
	dir := writtenWith(t)
	// One newer copy is what a crash during an upgrade leaves.
	for _, name := range []string{"manifest-a.rk", "manifest-b.rk"} {
		shiftFormatVersion(t, filepath.Join(dir, name), +1)
		requireRefused(t, dir, `written by a newer release of ramkeep: format version \d`)
		shiftFormatVersion(t, filepath.Join(dir, name), -1)
	}
	requireOldChunks(t, dir)
}

func TestSuperpeerOnTheMemoryDeviceLocksItsDirectory(t *testing.T) {
	t.Parallel()
	addresses, err := ports.FreeBlocks(t.Context(), 2)
	require.NoError(t, err)
	dir, settings := t.TempDir(), small("device.kind=memory", fmt.Sprintf("cluster.superpeers=[%q]", addresses[0]))
	serve(t, dir, append(settings, "node.address="+addresses[0])...)
	require.Contains(t, serveCommand(t, dir, append(settings, "node.address="+addresses[1])...).start(t).exits(t, 1).stderr.String(), "in use by another process")
}

package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/ramkeep/ramkeep/app/internal/released"
)

func isOnTmpfs(path string) bool {
	var info unix.Statfs_t
	return unix.Statfs(path, &info) == nil && info.Type == unix.TMPFS_MAGIC
}

func dirOnTmpfs(t *testing.T) string {
	t.Helper()
	if !isOnTmpfs("/dev/shm") {
		skip(t, "/dev/shm is no tmpfs")
	}
	dir, err := os.MkdirTemp("/dev/shm", "ramkeep-test-") //nolint:usetesting // It must be on this file system.
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, os.RemoveAll(dir)) })
	return dir
}

// requireWarning checks the node's log and both forms of its status.
func (n node) requireWarning(t *testing.T, want string) {
	t.Helper()
	require.Equal(t, 1, strings.Count(n.stderr.String(), want), n.stderr.String())
	require.Contains(t, strings.Join(n.status(t, "--wait=1m").Nodes[0].Warnings, "\n"), want)
	require.Contains(t, n.ask(t, 0, "status"), want)
}

func TestStorageInRAMGetsAWarningAtTheStartAndInTheStatus(t *testing.T) {
	t.Parallel()
	serve(t, t.TempDir(), small("device.kind=memory")...).requireWarning(t, "keeps nothing beyond this process")

	link := filepath.Join(t.TempDir(), "link")
	require.NoError(t, os.Symlink(dirOnTmpfs(t), link))
	n := serve(t, filepath.Join(link, "new"), small("device.kind=buffered")...)
	n.requireWarning(t, "node.data_dir is on tmpfs")
	n.stop(t)

	if dir := t.TempDir(); !isOnTmpfs(dir) {
		require.Empty(t, serve(t, dir, small()...).status(t).Nodes[0].Warnings)
	}

	image := filepath.Join(dirOnTmpfs(t), "image")
	if file, err := os.OpenFile(image+".probe", os.O_CREATE|os.O_RDWR|unix.O_DIRECT, 0o600); err != nil {
		t.Logf("no image can lie on this kernel's tmpfs, which lacks direct I/O: %v", err)
	} else {
		require.NoError(t, file.Close())
		run(t, 0, "", "format", image, "--size", "24MiB")
		n := serve(t, t.TempDir(), small("device.kind=raw", "device.raw.path="+image)...)
		n.requireWarning(t, "device.raw.path is on tmpfs")
	}
}

func TestStoreThatAReleaseMadeUnderATildeKeepsWorking(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	serveThere := func() *process {
		p := serveCommand(t, "~/rk", small("device.buffered.dsync=true")...)
		p.Dir = root
		return p
	}
	require.Contains(t, serveThere().start(t).exits(t, 2).stderr.String(), "expands neither")

	old := awaitServing(t, serveThere().as(t, released.Oldest()).start(t))
	run(t, 0, oldChunks, "import", "-", "--addr", old.address)
	old.stop(t)

	today := awaitServing(t, serveThere().start(t))
	require.Equal(t, oldChunks, today.exportLines(t))
	require.Regexp(t, `level=WARN .*node.data_dir: .*expands neither`, today.stderr.String())
	require.Regexp(t, `level=WARN .*device.buffered.dsync: it has no effect`, today.stderr.String())
	today.stop(t)
	run(t, 0, "", "check", filepath.Join(root, "~", "rk"), "--set", "node.data_dir=~/rk")
}

package logdir

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/ramkeep/ramkeep/backends/internal/contract"
	"github.com/ramkeep/ramkeep/backends/internal/testenv"
	"github.com/ramkeep/ramkeep/core"
)

func TestOpenCreatesPrivateDirectoriesDurably(t *testing.T) {
	top, k := t.TempDir(), &spySystem{}
	dir := filepath.Join(top, "a", "b")
	synced := k.recordSyncs()
	d := openWith(t, k, dir)
	require.Equal(t, []string{filepath.Dir(top), top, filepath.Dir(dir)}, *synced)

	create(t, d, "x", 0)
	for path, want := range map[string]os.FileMode{filepath.Dir(dir): 0o700, dir: 0o700, filepath.Join(dir, "x.rk"): 0o600} {
		info, err := os.Stat(path)
		require.NoError(t, err)
		require.Equal(t, want, info.Mode().Perm(), path)
	}
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	require.Len(t, entries, 1, "the probe is gone")
}

func TestOpenExplainsABadPath(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(file, nil, 0o600))
	for path, want := range map[string]string{"": "empty", file: "is a file", filepath.Join(file, "below"): "not a directory"} {
		_, err := Open(path, direct)
		require.ErrorContains(t, err, want)
	}
}

func TestRelativePathOutlivesTheWorkingDirectory(t *testing.T) {
	top := t.TempDir()
	t.Chdir(top)
	d := openWith(t, host{}, "logs")
	t.Chdir(t.TempDir())
	create(t, d, "x", 0)
	require.FileExists(t, filepath.Join(top, "logs", "x.rk"))
}

func TestDirectoryIsOpenInOneDeviceAtATime(t *testing.T) {
	dir := t.TempDir()
	first := openWith(t, host{}, dir)
	_, err := Open(dir, direct)
	require.ErrorIs(t, err, core.ErrLocked)
	require.ErrorContains(t, err, dir)
	require.ErrorContains(t, err, "stop the other")

	require.NoError(t, first.Close())
	second, err := Open(dir, direct)
	require.NoError(t, err)
	require.NoError(t, second.Close())
}

func TestRefusalOfDirectIONamesCauseAndFix(t *testing.T) {
	dir := testenv.Mount(t, "ramfs", "")
	for range 2 { // The first failure must not keep the lock.
		_, err := Open(dir, direct)
		require.ErrorIs(t, err, errors.ErrUnsupported)
		require.ErrorContains(t, err, "O_DIRECT")
		require.ErrorContains(t, err, "buffered")
	}
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	require.Empty(t, entries)
}

func TestNames(t *testing.T) {
	d := newDevice(t)
	valid := []string{"a", "-", "zone-0.versions", "a.rk", "a..", strings.Repeat("z", core.MaxLogName)}
	for _, name := range valid {
		create(t, d, name, 0)
	}
	for _, name := range []string{"", ".a", "..", "../a", "a/b", "A", "a_b", "a b", "aéb", "a\x00b", strings.Repeat("z", core.MaxLogName+1)} {
		_, err := d.Create(name)
		require.ErrorContains(t, err, "invalid name")
		_, err = d.Open(name)
		require.ErrorContains(t, err, "invalid name")
		require.ErrorContains(t, d.Remove(name), "invalid name")
	}
	names, err := d.List()
	require.NoError(t, err)
	require.ElementsMatch(t, valid, names)
}

func TestListShowsOnlyLogs(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"lost+found", "etcd", "folder.rk"} {
		require.NoError(t, os.Mkdir(filepath.Join(dir, name), 0o700))
	}
	for _, name := range []string{".hidden.rk", ".rk", "serve.log", "Server.rk", "a.rk.bak", probeName} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600))
	}
	d := openWith(t, host{}, dir)
	create(t, d, "real", 0)
	names, err := d.List()
	require.NoError(t, err)
	require.Equal(t, []string{"real"}, names)
}

func TestRemoveIsDurableAndFreesTheName(t *testing.T) {
	dir, k := t.TempDir(), &spySystem{}
	d := openWith(t, k, dir)
	require.NoError(t, create(t, d, "x", 1).Close())

	k.onSync = func(path string) error {
		assert.Equal(t, dir, path)
		assert.NoFileExists(t, filepath.Join(dir, "x.rk"), "synced too early")
		return unix.EIO
	}
	require.ErrorIs(t, d.Remove("x"), unix.EIO)
	k.onSync = nil

	require.ErrorIs(t, d.Remove("x"), core.ErrNotFound)
	_, err := d.Open("x")
	require.ErrorIs(t, err, core.ErrNotFound)
	fresh, err := d.Create("x")
	require.NoError(t, err)
	require.Zero(t, fresh.Size())
	require.NoError(t, fresh.Close())
	require.NoError(t, d.Remove("x"))
}

func TestBlockSizeFollowsTheKernel(t *testing.T) {
	d := newDevice(t)
	var stat unix.Statfs_t
	require.NoError(t, unix.Statfs(d.dir.Name(), &stat))
	require.GreaterOrEqual(t, d.BlockSize(), min(int(stat.Bsize), contract.MaxBlockSize))
}

func TestCallsAfterCloseFail(t *testing.T) {
	d := newDevice(t)
	log := create(t, d, "x", 1)
	require.NoError(t, log.Close())
	require.NoError(t, d.Close())

	_, errRead := log.ReadAt(blocks(d, 0), 0)
	_, errWrite := log.WriteAt(blocks(d, 0), 0)
	_, errCreate := d.Create("y")
	_, errOpen := d.Open("x")
	_, errList := d.List()
	for i, err := range []error{
		errRead, errWrite, log.Sync(), log.Resize(0), log.Resize(1 << 20), log.Close(),
		errCreate, errOpen, errList, d.Remove("x"), d.Close(),
	} {
		require.ErrorIs(t, err, core.ErrClosed, "call %d", i)
	}
}

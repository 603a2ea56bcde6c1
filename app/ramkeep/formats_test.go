package main

import (
	"archive/tar"
	"compress/gzip"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	ramkeep "github.com/ramkeep/ramkeep/app/client"
	"github.com/ramkeep/ramkeep/core"
)

// dataSet is the file contents.json of an archive, beside the node's files.
type dataSet struct {
	// Settings are those that the data cannot be opened without.
	Settings []string
	Chunks   map[core.ChunkID]string
	Names    map[string]namedValue
}

type namedValue struct {
	Value    string
	Deadline int64 `json:",omitempty"`
}

func serveIn(t *testing.T, root string, settings ...string) node {
	t.Helper()
	p := serveCommand(t, "data", settings...)
	p.Dir = root
	return awaitServing(t, p.start(t))
}

func (n node) dial(t *testing.T) *ramkeep.Client {
	t.Helper()
	c, err := ramkeep.Dial(t.Context(), []string{n.address}, ramkeep.Options{})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, c.Close()) })
	return c
}

// Each directory under testdata has what one version of the formats wrote. It is never changed or
// removed: every later release must open it.
func TestDataOfEveryReleasedFormatOpensWhole(t *testing.T) {
	t.Parallel()
	archives, err := filepath.Glob("testdata/*/*.tar.gz")
	require.NoError(t, err)
	require.GreaterOrEqual(t, len(archives), 3)
	for _, archive := range archives {
		t.Run(archive, func(t *testing.T) {
			t.Parallel()
			root := unpack(t, archive)
			text, err := os.ReadFile(filepath.Join(root, "contents.json"))
			require.NoError(t, err)
			set := decoded[dataSet](t, string(text))
			checking := command(t, "check", "data")
			for _, setting := range set.Settings {
				checking.Args = append(checking.Args, "--set", setting)
			}
			checking.Dir = root
			checking.start(t).exits(t, 0)

			for range 2 { // The second start reads what the first has made of it.
				n := serveIn(t, root, set.Settings...)
				set.require(t, n)
				ids, err := n.dial(t).Create(t.Context(), []byte("new"))
				require.NoError(t, err)
				require.NotContains(t, set.Chunks, ids[0])
				set.Chunks[ids[0]] = "new"
				n.kill(t)
			}
		})
	}
}

func (s dataSet) require(t *testing.T, n node) {
	t.Helper()
	require.Equal(t, s.Chunks, n.chunks(t))
	names, found := n.dial(t).Names(), map[string]namedValue{}
	for cursor, first := uint64(0), true; first || cursor != 0; first = false {
		list, next, err := names.Scan(t.Context(), cursor, 1000)
		require.NoError(t, err)
		for _, name := range list {
			value, errValue := names.Get(t.Context(), name)
			deadline, _, errDeadline := names.Deadline(t.Context(), name)
			require.NoError(t, errors.Join(errValue, errDeadline))
			found[string(name)] = namedValue{string(value), core.DeadlineMillis(deadline)}
		}
		cursor = next
	}
	require.Equal(t, s.Names, found)
}

func unpack(t *testing.T, archive string) (root string) {
	t.Helper()
	file, err := os.Open(archive)
	require.NoError(t, err)
	defer func() { _ = file.Close() }()
	plain, err := gzip.NewReader(file)
	require.NoError(t, err)
	root = t.TempDir()
	for files := tar.NewReader(plain); ; {
		header, err := files.Next()
		if errors.Is(err, io.EOF) {
			return root
		}
		require.NoError(t, err)
		if path := filepath.Join(root, header.Name); header.Typeflag == tar.TypeDir {
			require.NoError(t, os.MkdirAll(path, 0o700))
		} else {
			content, err := io.ReadAll(files)
			require.NoError(t, errors.Join(err, os.WriteFile(path, content, 0o600)))
		}
	}
}

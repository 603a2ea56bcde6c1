//go:build record

package main

import (
	"archive/tar"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/ports"
	"github.com/ramkeep/ramkeep/core"
)

// TestRecord writes data sets of the current formats to testdata/new.
func TestRecord(t *testing.T) {
	require.NoError(t, os.MkdirAll("testdata/new", 0o777))
	for name, c := range map[string]struct {
		settings []string
		// shared keeps the metadata, which such a node cannot do without. crashed leaves writes in the primary log.
		shared, crashed bool
	}{
		"direct": {settings: []string{"device.kind=direct"}, crashed: true},
		"raw":    {settings: []string{"device.kind=raw", "device.raw.path=image", "log.checksums=true", "log.timestamps=true"}},
		"node":   {settings: []string{"device.kind=buffered"}, shared: true, crashed: true},
	} {
		root := t.TempDir()
		set := dataSet{Settings: small(c.settings...), Chunks: map[core.ChunkID]string{}, Names: map[string]namedValue{}}
		if name == "raw" {
			run(t, 0, "", "format", filepath.Join(root, "image"), "--size", "24MiB")
		}
		addresses, err := ports.FreeBlocks(t.Context(), 2)
		require.NoError(t, err)
		n := serveIn(t, root, append(slices.Clone(set.Settings), "node.address="+addresses[0])...)
		set.fill(t, n)
		if c.shared {
			guest := serve(t, t.TempDir(), small("node.address="+addresses[1], fmt.Sprintf("cluster.superpeers=[%q]", n.address))...)
			n.ask(t, 0, "migrate", "--slots", "100-9000", "--to", guest.address)
			n.ask(t, 0, "drain", guest.address)
			guest.stop(t)
		}
		set.finish(t, n)
		if c.crashed {
			n.kill(t)
		} else {
			n.stop(t)
		}
		if !c.shared {
			require.NoError(t, os.RemoveAll(filepath.Join(root, "data", "cluster_metadata")))
		}
		text, err := json.Marshal(set)
		require.NoError(t, errors.Join(err, os.WriteFile(filepath.Join(root, "contents.json"), text, 0o600)))
		pack(t, root, "testdata/new/"+name+".tar.gz")
	}
}

func pack(t *testing.T, root, archive string) {
	t.Helper()
	file, err := os.Create(archive)
	require.NoError(t, err)
	packed, err := gzip.NewWriterLevel(file, gzip.BestCompression)
	require.NoError(t, err)
	files := tar.NewWriter(packed)
	require.NoError(t, errors.Join(files.AddFS(os.DirFS(root)), files.Close(), packed.Close(), file.Close()))
}

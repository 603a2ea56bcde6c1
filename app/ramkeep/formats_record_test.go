//go:build record

package main

import (
	"archive/tar"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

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

// fill goes on until segments have been reorganized, and splits a zone.
func (s dataSet) fill(t *testing.T, n node) {
	t.Helper()
	c, ctx := n.dial(t), t.Context()
	value := func(i, round int) string { return strings.Repeat(fmt.Sprintf("%d/%d ", i, round), i%7*60) }
	values := [][]byte{[]byte(strings.Repeat("chained ", 20_000))}
	for i := 1; i < 400; i++ {
		values = append(values, []byte(value(i, 0)))
	}
	ids, err := c.Create(ctx, values...)
	require.NoError(t, err)
	for round := 1; n.metrics(t)["rewritten_bytes_total"] == 0; round++ {
		for i := 1 + round%2; i < len(ids); i += 3 {
			values[i] = []byte(value(i, round))
			require.NoError(t, c.Put(ctx, ids[i:i+1], values[i:i+1]))
		}
	}
	for i, id := range ids {
		if s.Chunks[id] = string(values[i]); i%10 == 9 {
			_, err := c.Delete(ctx, id)
			require.NoError(t, err)
			delete(s.Chunks, id)
		}
		name := fmt.Sprint("name ", i)
		named := namedValue{Value: value(i%5, -1)}
		if i%3 == 0 {
			named.Deadline = time.Date(2300, 1, 1, 0, 0, i, 0, time.UTC).UnixMilli()
		}
		s.Names[name] = named
		require.NoError(t, c.Names().SetAll(ctx, core.Entry{Name: []byte(name), Value: []byte(named.Value), Deadline: core.DeadlineAt(named.Deadline)}))
	}
	n.ask(t, 0, "migrate", "--range", core.Range{First: ids[300], Last: ids[350]}.String(), "--to", n.address)
}

// finish makes the last writes, among them a name that expires once the node has ended.
func (s dataSet) finish(t *testing.T, n node) {
	t.Helper()
	c, ctx, ids := n.dial(t), t.Context(), slices.Sorted(maps.Keys(s.Chunks))
	s.Names["chained"], s.Chunks[ids[1]] = namedValue{Value: strings.Repeat("long ", 30_000)}, "last"
	delete(s.Names, "name 7")
	delete(s.Chunks, ids[2])
	errSet := c.Names().SetAll(ctx, core.Entry{Name: []byte("chained"), Value: []byte(s.Names["chained"].Value)},
		core.Entry{Name: []byte("expired"), Deadline: time.Now().Add(time.Second)})
	_, errName := c.Names().Delete(ctx, []byte("name 7"))
	_, errChunk := c.Delete(ctx, ids[2])
	require.NoError(t, errors.Join(errSet, errName, errChunk, c.Put(ctx, ids[1:2], [][]byte{[]byte("last")})))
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

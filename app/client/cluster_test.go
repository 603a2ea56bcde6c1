package client_test

import (
	"fmt"
	"log/slog"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
	"golang.org/x/sync/errgroup"

	"github.com/ramkeep/ramkeep/app"
	"github.com/ramkeep/ramkeep/app/client"
	"github.com/ramkeep/ramkeep/app/internal/ports"
	"github.com/ramkeep/ramkeep/core"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// startCluster returns nodes of which the first is the only superpeer.
func startCluster(t *testing.T, size int) []*app.Node {
	t.Helper()
	addresses, err := ports.FreeBlocks(t.Context(), size)
	require.NoError(t, err)
	var nodes []*app.Node
	for _, address := range addresses {
		node, err := app.Start(t.Context(), app.Logger(slog.New(slog.DiscardHandler)),
			app.Set("node.address", address), app.Set("node.data_dir", t.TempDir()), app.Set("device.kind", "memory"),
			app.Set("cluster.superpeers", fmt.Sprintf("[%q]", addresses[0])), app.Set("log.zone_size", "1MiB"),
			app.Set("log.segment_size", "64KiB"), app.Set("log.primary_log_size", "8MiB"))
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, node.Close()) })
		nodes = append(nodes, node)
	}
	return nodes
}

func TestCallsFollowChunksAcrossMovesAndAFailover(t *testing.T) {
	t.Parallel()
	ctx, nodes := t.Context(), startCluster(t, 4)
	c := dial(t, client.Options{}, nodes[3].Address())
	values := [][]byte{{}}
	for i := range 2999 {
		values = append(values, fmt.Appendf(nil, "%1000d", i))
	}
	ids, err := c.Create(ctx, values...)
	require.NoError(t, err)
	requireValues := func() {
		t.Helper()
		var readers errgroup.Group
		for range 4 {
			readers.Go(func() error {
				got, err := c.Get(ctx, append(slices.Clone(ids), 0x7777000000000001)...)
				if err == nil && fmt.Sprintf("%q", got[:len(ids)]) != fmt.Sprintf("%q", values) || err == nil && (got[0] == nil || got[len(ids)] != nil) {
					err = fmt.Errorf("wrong values among %d", len(got))
				}
				return err
			})
		}
		require.NoError(t, readers.Wait())
	}
	requireValues()

	_, err = nodes[0].Cluster().MigrateRange(ctx, core.Range{First: ids[10], Last: ids[19]}, nodes[1].Address())
	require.NoError(t, err)
	requireValues()
	values[5], values[15] = []byte("here"), []byte("there")
	require.NoError(t, c.Put(ctx, []core.ChunkID{ids[5], ids[15]}, [][]byte{values[5], values[15]}))
	require.ErrorIs(t, c.Put(ctx, []core.ChunkID{ids[5], ids[15], ids[2999] + 1}, make([][]byte, 3)), core.ErrNotFound)
	require.NoError(t, c.Sync(ctx))

	require.NoError(t, nodes[3].Close())
	requireValues()
	deleted, err := c.Delete(ctx, ids[1], ids[11], ids[2999]+1)
	require.NoError(t, err)
	require.Equal(t, 2, deleted)
	added, err := c.Create(ctx, []byte("after the failover"))
	require.NoError(t, err)

	var scanned []core.ChunkID
	for from, more := core.ChunkID(0), true; more; more = from != 0 {
		var some []core.ChunkID
		some, from, err = c.Scan(ctx, from, 700)
		require.NoError(t, err)
		scanned = append(scanned, some...)
	}
	require.Equal(t, slices.Sorted(slices.Values(slices.Concat(ids[:1], ids[2:11], ids[12:], added))), scanned)
}

func TestCallBeyondTheLimitsIsNotSent(t *testing.T) {
	t.Parallel()
	n := newFakeCluster(t, nil).nodes[0]
	_, err := dial(t, client.Options{}, n.address).Delete(t.Context(), make([]core.ChunkID, 1<<20)...)
	require.ErrorIs(t, err, core.ErrTooLarge)
}

func TestLargeReplyIsFetchedInParts(t *testing.T) {
	t.Parallel()
	n := newFakeCluster(t, []string{"-TOOLARGE fewer\r\n", array("a"), array("b")}).nodes[0]
	values, err := dial(t, client.Options{}, n.address).Get(t.Context(), someID, someID+1)
	require.NoError(t, err)
	require.Equal(t, [][]byte{[]byte("a"), []byte("b")}, values)
}

func TestClientLinksNoServer(t *testing.T) {
	t.Parallel()
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	require.NoError(t, err)
	for dependency := range strings.Lines(string(out)) {
		require.NotRegexp(t, `etcd|uber|replication`, dependency)
	}
}

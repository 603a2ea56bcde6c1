package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	ramkeep "github.com/ramkeep/ramkeep/app/client"
	"github.com/ramkeep/ramkeep/app/internal/ports"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

// cluster has nodes of which the first is the only superpeer.
type cluster struct {
	nodes    []node
	dirs     []string
	settings []string
}

func startCluster(t *testing.T, size int, settings ...string) *cluster {
	t.Helper()
	addresses, err := ports.FreeBlocks(t.Context(), size)
	require.NoError(t, err)
	c := &cluster{settings: append(small(settings...), fmt.Sprintf("cluster.superpeers=[%q]", addresses[0]), "replication.replace_after=1s")}
	for i, address := range addresses {
		c.nodes, c.dirs = append(c.nodes, node{address: address}), append(c.dirs, t.TempDir())
		c.start(t, i)
	}
	for _, n := range c.nodes {
		n.status(t, "--wait", patience.String())
	}
	return c
}

// start does not wait for the node.
func (c *cluster) start(t *testing.T, i int) {
	t.Helper()
	c.nodes[i].process = serveCommand(t, c.dirs[i], append(slices.Clone(c.settings), "node.address="+c.nodes[i].address)...).start(t)
}

// ask runs a command against the node, and returns all that it has printed.
func (n node) ask(t *testing.T, status int, args ...string) string {
	t.Helper()
	p := run(t, status, "", append(args, "--addr", n.address)...)
	if status == 0 {
		return p.stdout.String()
	}
	return p.stdout.String() + p.stderr.String()
}

func (n node) status(t *testing.T, args ...string) replication.Status {
	t.Helper()
	return decoded[replication.Status](t, n.ask(t, 0, append([]string{"status", "--json"}, args...)...))
}

func TestMovesKeepEveryChunkAndItsID(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3, `node.rack="a\u001b[2J"`)
	first, second, third := c.nodes[0], c.nodes[1], c.nodes[2]
	run(t, 0, numberedLines(60_000), "import", "-", "--addr", first.address)
	backup := second.ask(t, 0, "export")
	zones := first.status(t, "--wait=1m").Zones
	require.Greater(t, len(zones), 3)

	text := third.ask(t, 0, "status")
	require.Regexp(t, `^healthy: 3 of 3 nodes up, \d of \d zones served, 60000 chunks`, text)
	require.Contains(t, text, `a\x1b[2J`)
	require.NotContains(t, text, zones[0].ID.String())
	require.Contains(t, third.ask(t, 0, "status", "--zones"), zones[0].Ranges[0].String())

	require.Contains(t, first.ask(t, 0, "migrate", "--zone", zones[1].ID.String(), "--to", second.address), "moved 1 zone")
	split := core.Range{First: zones[0].Ranges[0].First + 100, Last: zones[0].Ranges[0].First + 199}
	alias := node{address: strings.Replace(third.address, "127.0.0.1", "localhost", 1)}
	require.Contains(t, first.ask(t, 0, "migrate", "--range", split.String(), "--to", alias.address), "moved 1 zone")
	require.Contains(t, first.ask(t, 1, "migrate", "--zone", "00ff000000000001", "--to", second.address), "not found")
	require.Contains(t, first.ask(t, 1, "drain", "127.0.0.1:1"), "has no node at 127.0.0.1:1")
	require.Contains(t, first.ask(t, 1, "metadata", "accept-loss", zones[0].ID.String(), "--yes"), "no loss to accept")

	require.Contains(t, alias.ask(t, 0, "drain"), third.address+" is drained")
	for _, zone := range first.status(t).Zones {
		require.NotContains(t, append(zone.Backups, zone.Owner), third.address)
	}
	first.ask(t, 0, "drain", third.address, "--undo")
	require.Contains(t, first.ask(t, 0, "rebalance"), "moved ")
	first.status(t, "--wait=1m")
	requireSameLines(t, backup, third.ask(t, 0, "export"))

	// With three nodes, each has a replica of every zone.
	for _, n := range c.nodes {
		n.kill(t)
	}
	offline := run(t, 0, "", "export", "--data-dir", c.dirs[1])
	requireSameLines(t, backup, offline.stdout.String())
	require.Contains(t, offline.stderr.String(), "part of a cluster")
	require.Equal(t, 60_000, check(t, 0, c.dirs[1]).Chunks)

	require.NoError(t, os.RemoveAll(filepath.Join(c.dirs[0], "cluster_metadata")))
	for i := range c.nodes {
		c.start(t, i)
	}
	require.Contains(t, second.ask(t, 1, "status", "--wait=1s"), "after 1s")
	require.Eventually(t, func() bool {
		rebuild := command(t, "metadata", "rebuild", "--addr", second.address)
		return rebuild.Run() == nil && strings.HasPrefix(rebuild.stdout.String(), "rebuilt the metadata of ")
	}, patience, 200*time.Millisecond)
	requireSameLines(t, backup, third.ask(t, 0, "export"))
}

func TestImportRidesOutTheDeathOfAnotherMaster(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 4)
	entry, victim := c.nodes[1], c.nodes[3]
	run(t, 0, "the victim's\n", "import", "-", "--addr", victim.address)
	text := numberedLines(5000)
	var backup strings.Builder
	for i := range 40_000 {
		fmt.Fprintf(&backup, `{"id":"%v","value":"%d"}`+"\n", core.NewChunkID(core.NodeID(100+i/5000), core.LocalID(1+i%5000)), i)
	}
	half := strings.Index(backup.String(), `{"id":"0068`)
	run(t, 0, backup.String()[:half], "import", "-", "--addr", entry.address)
	creating, pipe := importFromPipe(t, entry, "first\n")

	victim.kill(t)
	restoring := command(t, "import", "-", "--addr", entry.address)
	restoring.Stdin = strings.NewReader(backup.String())
	restoring.start(t)
	exporting := command(t, "export", "--addr", entry.address).start(t)
	_, err := io.WriteString(pipe, text)
	require.NoError(t, err)
	require.NoError(t, pipe.(io.Closer).Close())
	creating.exits(t, 0)
	restoring.exits(t, 0)
	restored := func(export string) string { return export[max(strings.Index(export, `{"id":"0064`), 0):] }
	during, _, _ := strings.Cut(restored(exporting.exits(t, 0).stdout.String()), `{"id":"0068`)
	requireSameLines(t, backup.String()[:half], during)
	requireSameLines(t, backup.String(), restored(entry.ask(t, 0, "export")))
	require.True(t, strings.Contains(entry.exportLines(t), "first\n"+text), "the new chunks are there once, in order")
}

func TestClientRidesOutAnOwnerThatIsStopped(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 4)
	owner := c.nodes[3]
	cluster, err := ramkeep.Dial(t.Context(), []string{owner.address}, ramkeep.Options{})
	require.NoError(t, err)
	defer func() { require.NoError(t, cluster.Close()) }()
	ids, err := cluster.Create(t.Context(), []byte("before"))
	require.NoError(t, err)

	require.NoError(t, owner.Process.Signal(syscall.SIGSTOP))
	time.Sleep(200 * time.Millisecond) // The connection is idle, so the write is not in doubt.
	require.NoError(t, cluster.Put(t.Context(), ids, [][]byte{[]byte("after")}))
	require.NoError(t, owner.Process.Signal(syscall.SIGCONT))
	values, err := cluster.Get(t.Context(), ids...)
	require.NoError(t, err)
	require.Equal(t, "after", string(values[0]))
}

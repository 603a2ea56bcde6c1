package main

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// requireReportsRemoval waits until the node has logged that path is gone, and
// checks that it is unhealthy and refuses writes.
func (n node) requireReportsRemoval(t *testing.T, path string) {
	t.Helper()
	require.Eventually(t, func() bool {
		for line := range strings.Lines(n.stderr.String()) {
			if strings.Contains(line, "the log has failed") {
				return strings.Contains(line, path) && strings.Contains(line, "export it from the running node")
			}
		}
		return false
	}, patience, 10*time.Millisecond, "no line says what happened and what to do:\n%s", &n.stderr)

	status, body := fetch(t, nil, n.site()+"/healthz", "")
	require.Equal(t, http.StatusServiceUnavailable, status, body)
	_, err := n.connect(t).create("too late")
	require.Error(t, err)
	require.False(t, isDisconnect(err), "the node must refuse the write with a reply, but: %v", err)
}

func TestNodeStopsAcknowledgingWhenItsLogsAreRemoved(t *testing.T) {
	t.Parallel()
	start := func(t *testing.T, dir string, settings ...string) node {
		n := serve(t, dir, settings...)
		_, err := n.connect(t).create("in time")
		require.NoError(t, err)
		return n
	}
	t.Run("the directory, while writing", func(t *testing.T) {
		t.Parallel()
		dir := filepath.Join(t.TempDir(), "data")
		n := start(t, dir, small()...)
		require.NoError(t, os.Rename(dir, dir+".old"))
		_, err := n.connect(t).create("at once")
		require.Error(t, err)
		n.requireReportsRemoval(t, dir)
	})
	t.Run("one file, while idle", func(t *testing.T) {
		t.Parallel()
		dir := t.TempDir()
		n := start(t, dir, small()...)
		// An idle node never syncs this file, so it takes the periodic check to notice.
		path := filepath.Join(dir, "reserve.rk")
		require.NoError(t, os.Remove(path))
		n.requireReportsRemoval(t, path)
	})
}

func TestNodeWhoseDataDirectoryWasDeletedCanStillBeExported(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "data")
	n := serve(t, dir, small()...)
	const name = `{"name":"greeting","value":"hello"}` + "\n"
	run(t, 0, "one\ntwo\n", "import", "-", "--addr", n.address)
	run(t, 0, name, "import", "-", "--addr", n.address)
	before := run(t, 0, "", "export", "--addr", n.address).stdout.String()
	require.Equal(t, 3, strings.Count(before, "\n"))

	require.NoError(t, os.RemoveAll(dir))
	// If this write reaches the RAM, it stays uncommitted for ever. It must not keep its zone from being read.
	_, err := n.connect(t).create("unsure")
	require.Error(t, err)
	n.requireReportsRemoval(t, dir)
	status, body := fetch(t, nil, n.site()+"/livez", "")
	require.Equal(t, http.StatusOK, status, "a restart would lose the last copy: %s", body)

	// etcd looks at its directory every 30 seconds. The node must outlast that, and the lease that follows.
	require.Eventually(t, func() bool { return strings.Contains(n.stderr.String(), "etcd: failed to purge") },
		30*time.Second+patience, 100*time.Millisecond)
	time.Sleep(3 * time.Second)

	after := run(t, 0, "", "export", "--addr", n.address).stdout.String()
	for line := range strings.Lines(before) {
		require.Contains(t, after, line)
	}
}

package main

import (
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestFailoverDoesNotWaitForTheCoordinatorsLog(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3, "cluster.request_timeout=1m")
	coordinator, victim := c.nodes[0], c.nodes[2]

	reader, fullPipe, err := os.Pipe()
	require.NoError(t, err)
	defer func() { _, _ = reader.Close(), fullPipe.Close() }()
	require.NoError(t, fullPipe.SetWriteDeadline(time.Now().Add(200*time.Millisecond)))
	_, err = fullPipe.Write(make([]byte, 4<<20))
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)

	coordinator.stop(t)
	settings := append(slices.Clone(c.settings), "node.address="+coordinator.address)
	coordinator.process = serveCommand(t, c.dirs[0], settings...)
	coordinator.Stderr = fullPipe
	coordinator.start(t)
	victim.status(t, "--wait", patience.String())

	run(t, 0, "the victim's\n", "import", "-", "--addr", victim.address)
	victim.kill(t)
	require.Equal(t, "the victim's\n", coordinator.exportLines(t))
}

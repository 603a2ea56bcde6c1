//go:build rdma

package main

import (
	"fmt"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/ports"
)

// The only backup is no master, so the chunks travel over RDMA both ways. They do so in TLS.
func TestChunksAreReplicatedAndRecoveredOverRDMA(t *testing.T) {
	host := os.Getenv("RAMKEEP_TEST_RDMA_HOST")
	if host == "" {
		skip(t, "set RAMKEEP_TEST_RDMA_HOST to the address of an RDMA device, or run .ci/rdma")
	}
	own := newPKI(t)
	run(t, 0, "", "certs", "--dir", string(own), host)
	addresses, err := ports.FreeBlocks(t.Context(), 3)
	require.NoError(t, err)
	start := func(i int, roles string) node {
		return serve(t, t.TempDir(), small(append(own.settings(host), "transport.kind=rdma", "device.kind=buffered", "node.roles="+roles,
			"node.address="+addresses[i], fmt.Sprintf("node.peer_address=%s:%d", host, 7000+i), fmt.Sprintf("cluster.superpeers=[%q]", addresses[0]),
			"cluster.lease=5s", "cluster.request_timeout=1m", "replication.replicas=1")...)...)
	}
	start(0, `["backup", "superpeer"]`)
	master, text := start(1, `["master"]`), numberedLines(40_000)
	run(t, 0, text, own.flags("import", "-", "--addr", master.address)...)
	master.kill(t)
	heir := start(2, `["master"]`)
	requireSameLines(t, text, heir.ask(t, 0, own.flags("export", "--format=lines", "--timeout=1m")...))
	require.Greater(t, len(heir.status(t, own.flags("--wait=1m")...).Zones), 1)
}

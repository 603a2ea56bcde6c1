package rdma_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/network/rdma"
)

func TestLoopbackIsRefusedSinceItWouldBeAWildcard(t *testing.T) {
	for _, address := range []string{"127.0.0.1:0", "[::1]:0", "[::ffff:127.0.0.2]:0"} {
		_, err := new(rdma.Transport).Listen(t.Context(), address)
		require.ErrorContains(t, err, "loopback", address)
	}
}

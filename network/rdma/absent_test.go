//go:build !rdma

package rdma_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/network/rdma"
)

func TestWithoutTheTagItSaysHowToBuild(t *testing.T) {
	_, err := rdma.New()
	require.ErrorIs(t, err, rdma.ErrUnavailable)
	require.ErrorContains(t, err, "go build -tags rdma")
}

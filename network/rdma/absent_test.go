//go:build !rdma

package rdma_test

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/network/rdma"
)

func TestWithoutTheTagItSaysHowToBuild(t *testing.T) {
	_, err := rdma.New()
	require.ErrorIs(t, err, errors.ErrUnsupported)
	require.ErrorContains(t, err, "go build -tags rdma")
}

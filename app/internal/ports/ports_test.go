package ports

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestCallersGetDifferentBlocksBeforeAnyIsBound(t *testing.T) {
	given := map[string]bool{}
	for range 100 {
		addresses, err := FreeBlocks(t.Context(), 2)
		require.NoError(t, err)
		for _, address := range addresses {
			given[address] = true
		}
	}
	require.Len(t, given, 200)
}

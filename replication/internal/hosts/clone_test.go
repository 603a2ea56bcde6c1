package hosts_test

import (
	"context"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

// clone returns a node at another address that has a copy of all of this node's data, and lists itself.
func (n *node) clone(t *testing.T) *node {
	clone := newNodeOn(t, n.device.Clone())
	require.NoError(t, os.CopyFS(clone.options.MetadataDir, os.DirFS(n.options.MetadataDir)))
	clone.options.Superpeers = []string{clone.options.Address}
	return clone
}

func TestACopyOfTheOnlySuperpeerIsRefusedWhileTheOriginalAnswers(t *testing.T) {
	t.Parallel()
	original, other := newNode(t), newNode(t)
	original.options.Superpeers = []string{original.options.Address}
	other.options.Superpeers = original.options.Superpeers
	start(t, original, other)
	awaitReady(t, original, other)
	requireRefused := func(clone *node) {
		t.Helper()
		start(t, clone)
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		require.ErrorContains(t, clone.Ready(ctx), "runs on a copy of this node's data")
	}
	requireRefused(original.clone(t))

	require.NoError(t, original.Close())
	madeWhileStopped := original.clone(t)
	start(t, original)
	awaitReady(t, original)
	requireRefused(madeWhileStopped)

	require.NoError(t, original.Close())
	moved := original.clone(t)
	start(t, moved)
	awaitReady(t, moved)
}

package directory

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/replication/internal/kv"
)

func TestUnreadableKeyCountsUntilItIsMendedOrRemoved(t *testing.T) {
	d := New(func(Change) {})
	d.Follow(kv.Update{Reset: true, Entries: []kv.Entry{{Key: historyKey, Value: []byte("{")}, {Key: "node/nested/cluster", Value: []byte("{}")}}})
	require.ErrorContains(t, d.State().Readable(), historyKey)
	d.Follow(kv.Update{Entries: []kv.Entry{{Key: historyKey, Value: []byte("{}")}}})
	require.ErrorContains(t, d.State().Readable(), "nested")
	d.Follow(kv.Update{Entries: []kv.Entry{{Key: "node/nested/cluster", Deleted: true}}})
	require.NoError(t, d.State().Readable())
}

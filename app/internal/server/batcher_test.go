package server

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

func TestStalledZoneStaysOutOfTheBatcherUntilItIsQuickAgain(t *testing.T) {
	f := start(t, withNames)
	c, pipeline := f.connect(t), f.node.Store().Pipeline()
	set := func() replication.Receipt {
		require.NoError(t, pipeline.Names().SetAll(t.Context(), core.Entry{Name: []byte("name")}))
		return pipeline.TakeReceipt()
	}
	release := f.disk.hold(t)
	c.send("SET name 1\n")
	require.Eventually(t, func() bool { return !f.batcher.takes(set()) }, patience, time.Millisecond)

	_, err := pipeline.Create(t.Context(), nil, [][]byte{nil})
	require.NoError(t, err)
	require.True(t, f.batcher.takes(pipeline.TakeReceipt()), "another zone is not affected")

	slow := f.batcher.observe(set(), time.Now().Add(-batcherPatience))
	release()
	c.expect(ok)
	require.NoError(t, f.node.Store().Sync(t.Context()))
	slow()
	release = f.disk.hold(t)
	receipt := set()
	require.False(t, f.batcher.takes(receipt), "a zone that commits slowly stays out")

	quick := f.batcher.observe(receipt, time.Now().Add(time.Hour))
	release()
	require.NoError(t, receipt.Wait(t.Context()))
	quick()
	f.disk.hold(t)
	require.True(t, f.batcher.takes(set()))
}

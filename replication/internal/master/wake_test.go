package master

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/names"
)

func TestNamesExpireInAZoneThatGetsItsPiecesAfterItIsServed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, 0)
		brief := op(names.Set, "k", nil)
		brief.Deadline = time.Now().Add(time.Second).UnixMilli()
		f.change(brief)
		f.partition.SetPieces(nil)
		f.partition.Serve()
		go f.Reap(t.Context())
		time.Sleep(time.Second / 2)

		f.partition.SetPieces([]core.Range{names.Space})
		time.Sleep(time.Second)
		require.Zero(t, f.Len())
	})
}

func TestAPartitionThatWasPausedWhenItOutgrewItsZoneIsStillSplit(t *testing.T) {
	f := newFixture(t, 0)
	f.partition.splitAt = 100
	f.change(op(names.Set, "k", noise[:200]))
	f.partition.Pause("it is moving")
	<-f.Overfull
	require.Empty(t, f.Swollen())

	f.partition.Serve()
	require.Len(t, f.Overfull, 1)
	require.Len(t, f.Swollen(), 1)
}

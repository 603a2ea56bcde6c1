package backup

import (
	"context"
	"log/slog"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
)

var firstOpen = OpenRequest{Zone: 1, Shape: replica.Shape{Range: core.Range{Last: math.MaxUint64}}, Term: 1, Version: 1}

func startBackup(t *testing.T) *Backup {
	device, err := memory.New(memory.Options{})
	require.NoError(t, err)
	log, err := chunklog.Open(t.Context(), device, chunklog.Options{ZoneSize: 1 << 20, SegmentSize: 64 << 10})
	require.NoError(t, err)
	b, err := New(log, slog.New(slog.DiscardHandler))
	require.NoError(t, err)
	t.Cleanup(func() { _, _ = b.Close(), log.Close() })
	_, err = b.open(t.Context(), firstOpen)
	require.NoError(t, err)
	return b
}

func storedLabel(t *testing.T, b *Backup) replica.Label {
	stored, _ := b.log.Zone(firstOpen.Zone)
	label, err := replica.ParseLabel(stored.Label)
	require.NoError(t, err)
	return label
}

func TestLabelIsSavedAfterABackgroundSaveHasFailed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := startBackup(t)
		known, unknown := b.zone(firstOpen.Zone), b.zone(2) // The log refuses all labels while it lacks one's zone.
		b.mu.Lock()
		known.state.Label.Mark.Sequence = 7
		b.touch(known)
		b.touch(unknown)
		b.mu.Unlock()
		time.Sleep(5 * saveInterval / 2)
		require.Zero(t, storedLabel(t, b).Mark.Sequence)

		require.NoError(t, b.log.CreateZone(unknown.id, nil))
		time.Sleep(2 * saveInterval)
		require.EqualValues(t, 7, storedLabel(t, b).Mark.Sequence)
	})
}

func TestLabelIsSavedAfterAnOpenHasGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := startBackup(t)
		require.NoError(t, b.admin.Take(t.Context()))
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		later := firstOpen
		later.Term, later.Version = 2, 2
		_, err := b.open(ctx, later)
		require.ErrorIs(t, err, context.DeadlineExceeded)

		b.admin.Release()
		time.Sleep(2 * saveInterval)
		require.EqualValues(t, 2, storedLabel(t, b).Term)
	})
}

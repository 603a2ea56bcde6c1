package stream

import (
	"context"
	"log/slog"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/network/inproc"
	"github.com/ramkeep/ramkeep/replication/internal/peer"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// probedBackup counts the probes that it gets, and says yes to those that fit in its room. With a negative room
// it answers none.
type probedBackup struct{ room, probes atomic.Int64 }

func (b *probedBackup) serve(_ context.Context, s *peer.Session, _ []byte) ([]byte, error) {
	for {
		m, err := s.Reader.Next()
		if err != nil {
			return nil, err
		}
		b.probes.Add(1)
		answer, room := wire.Message{Kind: wire.Room}, b.room.Load()
		if int64(m.Argument) <= room {
			answer.Argument = 1
		}
		if room >= 0 {
			_ = s.Send(answer) // The next read fails too.
		}
	}
}

func (b *probedBackup) dial(t *testing.T) *Stream {
	transport := inproc.New()
	listener, err := transport.Listen(t.Context(), "backup:1")
	require.NoError(t, err)
	identity := func() wire.Identity { return wire.Identity{} }
	server := peer.Serve(listener, identity, peer.Handlers{wire.Stream: b.serve}, slog.New(slog.DiscardHandler))
	s, err := Dial(t.Context(), transport, peer.Target{Address: "backup:1"}, time.Second, Limits{})
	require.NoError(t, err)
	t.Cleanup(func() {
		s.Break(core.ErrClosed)
		require.NoError(t, server.Close())
	})
	return s
}

func TestProbesDoNotPileUpBehindABackupThatDoesNotAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var backup probedBackup
		backup.room.Store(-1)
		s := backup.dial(t)
		for i := range int64(100) {
			for _, bytes := range []int64{1 + i, largePut} {
				ctx, cancel := context.WithTimeout(t.Context(), time.Second)
				require.ErrorIs(t, s.CheckSpace(ctx, bytes), context.DeadlineExceeded)
				cancel()
			}
		}
		require.EqualValues(t, 2, backup.probes.Load())
	})
}

func TestBackupIsOutOfSpaceFromARefusedOrdinaryPutUntilThatFits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var backup probedBackup
		backup.room.Store(100)
		s := backup.dial(t)
		require.ErrorIs(t, s.CheckSpace(t.Context(), largePut), core.ErrNoSpace)
		require.False(t, s.OutOfSpace())
		require.ErrorIs(t, s.CheckSpace(t.Context(), 1000), core.ErrNoSpace)
		time.Sleep(time.Minute)
		require.True(t, s.OutOfSpace())

		backup.room.Store(1000)
		time.Sleep(2 * time.Second)
		require.False(t, s.OutOfSpace())
		asked := backup.probes.Load()
		time.Sleep(time.Minute)
		require.Equal(t, asked, backup.probes.Load(), "a backup with room is left alone")
	})
}

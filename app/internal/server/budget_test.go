package server

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

const mib = 1 << 20

// testAccount is an account in a test under a simulated clock.
type testAccount struct {
	*account
	dropped string
	// answer receives whether a wait has ended with the turn.
	answer chan bool
}

func newTestAccount(b *budget) *testAccount {
	a := &testAccount{answer: make(chan bool, 1)}
	a.account = &account{budget: b, drop: func(reason string) { a.dropped = reason }}
	return a
}

func (a *testAccount) apply(ctx context.Context, p purpose, bytes int) {
	go func() {
		if turn, err := a.await(ctx, p, bytes, 0); err == nil {
			a.answer <- turn
		}
	}()
	synctest.Wait()
}

func TestHalfReadRequestsTakeTurnsInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBudget(64*mib, time.Hour)
		all := []*testAccount{newTestAccount(b), newTestAccount(b), newTestAccount(b)}
		for _, a := range all {
			require.True(t, a.try(forRequests, 18*mib))
		}
		for _, a := range all {
			a.apply(t.Context(), forRequests, 100*mib)
		}
		small := newTestAccount(b)
		require.True(t, small.try(forRequests, smallBuffer))
		require.False(t, small.try(forCommand, 2*smallBuffer))
		small.close()

		for i, a := range all {
			require.True(t, <-a.answer)
			left := int64(len(all) - i - 1)
			require.Equal(t, 100*mib+left*18*mib, b.stats().Requests)
			require.Equal(t, left, b.stats().Waiting)
			a.close()
		}
		require.Equal(t, BufferStats{Limit: 64 * mib, Waits: 2}, b.stats())
		require.Empty(t, b.holders)
	})
}

func TestLargeBuffersLeaveRoomForMediumOnes(t *testing.T) {
	b := newBudget(64*mib, time.Hour)
	large, medium := newTestAccount(b), newTestAccount(b)
	require.False(t, large.try(forRequests, 57*mib))
	require.True(t, large.try(forRequests, 56*mib))
	require.True(t, medium.try(forRequests, mediumBuffer))
}

func TestClientWithUnreadRepliesGetsNoTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBudget(8*mib, time.Hour)
		a := newTestAccount(b)
		a.addUnsent(6 * mib)
		a.apply(t.Context(), forCommand, 9*mib)
		require.Empty(t, a.answer)
		a.addUnsent(-6 * mib)
		require.True(t, <-a.answer)
	})
}

func TestStalledClientsAreDroppedOnlyWhileOthersWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const stall = 5 * time.Second
		b := newBudget(8*mib, stall)
		sender, reader, slow, small := newTestAccount(b), newTestAccount(b), newTestAccount(b), newTestAccount(b)
		sender.apply(t.Context(), forRequests, 9*mib)
		sender.sending.await(time.Now())
		for a, bytes := range map[*testAccount]int{reader: mib, slow: mib, small: smallBuffer} {
			a.addUnsent(bytes)
			a.reading.await(time.Now())
		}
		time.Sleep(10 * stall)
		require.Zero(t, b.stats().Dropped)

		ctx, giveUp := context.WithCancel(t.Context())
		slow.reading.await(time.Now())
		newTestAccount(b).apply(ctx, forRequests, 2*mib)
		time.Sleep(stall / 2)
		require.EqualValues(t, 2, b.stats().Dropped)
		require.Contains(t, sender.dropped, "request")
		require.Contains(t, reader.dropped, "replies")

		giveUp()
		time.Sleep(10 * stall)
		require.Zero(t, b.stats().Waiting)
		require.Empty(t, slow.dropped+small.dropped)
	})
}

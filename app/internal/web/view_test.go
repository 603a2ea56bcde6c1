package web

import (
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/replication"
)

func TestViewAnswersPromptlyAndTellsItsAgeWhileStatusHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var calls atomic.Int64
		release := make(chan struct{})
		view := clusterView{ask: func() (replication.Status, error) {
			call := calls.Add(1)
			if call == 2 {
				<-release
			}
			return replication.Status{ToleratedFailures: int(call)}, nil
		}}
		first := view.get(t.Context())
		require.Equal(t, time.Now(), first.taken)
		require.Equal(t, first, view.get(t.Context()), "a fresh status is shared")

		time.Sleep(time.Hour)
		began := time.Now()
		var pages sync.WaitGroup
		for range 10 {
			pages.Go(func() { assert.Equal(t, first, view.get(t.Context())) })
		}
		pages.Wait()
		require.Equal(t, longestWait, time.Since(began))
		require.EqualValues(t, 2, calls.Load(), "only one status is under way")

		time.Sleep(time.Minute)
		close(release)
		synctest.Wait()
		require.Equal(t, began.Add(slowStatus), view.last.taken, "a status that has hung must not pass for new")
		require.Equal(t, 3, view.get(t.Context()).status.ToleratedFailures)
	})
}

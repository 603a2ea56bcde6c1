package replication_test

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/replication"
)

// This test runs on the real clock, since the simulated one stands still while a goroutine waits for a mutex.
func TestMasterWhoseLockIsHeldSaysSoAndGivesUpItsZones(t *testing.T) {
	const patience = time.Minute
	c := newCluster(t, 1, func(_ int, o *replication.Options) { o.Lease = time.Second })
	defer func() { c.powerOff(c.hosts...) }()
	for range 3 {
		c.add()
	}
	want, stuck := content{}, c.hosts[0] // It is also the coordinator.
	ids := stuck.load(want, 10)

	held, release := make(chan struct{}), make(chan struct{})
	var calls sync.WaitGroup
	defer calls.Wait()
	letGo := sync.OnceFunc(func() { close(release) })
	defer letGo()
	calls.Go(func() {
		_ = stuck.store().Pipeline().Visit(t.Context(), ids[:1], func([]byte, bool) error {
			close(held)
			<-release
			return nil
		})
	})
	<-held
	calls.Go(func() { _ = stuck.rewrite(content{ids[0]: want[ids[0]]}, patience) })

	require.Eventually(t, func() bool { return stuck.node().Health() != nil }, patience, 10*time.Millisecond)
	require.ErrorContains(t, stuck.node().Alive(), "the master's lock")
	require.True(t, stuck.node().Stats().Stalled)
	require.Eventually(t, func() bool {
		status, err := c.hosts[1].node().Status(t.Context())
		return err == nil && !slices.ContainsFunc(status.Zones, func(z replication.ZoneStatus) bool {
			return !z.Served || z.Owner == stuck.address
		})
	}, patience, 50*time.Millisecond)

	letGo()
	require.Eventually(t, func() bool { return stuck.node().Err() == nil }, patience, 10*time.Millisecond)
}

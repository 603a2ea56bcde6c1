//go:build linux

package clustertest

import (
	"context"
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/replication"
)

// This test is not parallel: it would starve the other clusters, whose leases are shorter.
func TestBusyNodesAreNotDeclaredDead(t *testing.T) {
	startLoad(startCluster(t, layout{roles: []string{allRoles, allRoles, allRoles}, lease: replication.DefaultOptions().Lease})).endure(saturate)
}

func saturate(l *load) {
	before := l.heal().Zones
	ctx, cancel := context.WithTimeout(l.t.Context(), 5*l.lease/2)
	defer cancel()
	for _, n := range l.nodes {
		defer l.flood(n)()
	}
	// The floods wait for the disk at times, and these take what they leave of two cores.
	var spinning sync.WaitGroup
	for range 2 {
		spinning.Go(func() {
			for ctx.Err() == nil {
				runtime.Gosched()
			}
		})
	}
	spinning.Wait()
	require.NotZero(l.t, l.flooded.Load())
	after := l.heal().Zones
	for _, z := range before {
		require.Equal(l.t, z.Term, l.zoneWithID(after, z.ID).Term, "zone %v of %s has failed over", z.ID, z.Owner)
	}
}

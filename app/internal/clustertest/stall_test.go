//go:build linux

package clustertest

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/replication"
)

// leaderPause outlasts every lease that the paused leader knows of.
const leaderPause = 6 * time.Second

func TestDiskFreezes(t *testing.T) {
	t.Parallel()
	startLoad(startCluster(t, layout{roles: fourNodes, disks: true})).endure(freezeEtcdFollower, freezeEtcdLeader)
}

// This test is not parallel: other clusters could starve its nodes, and so cause a failover.
func TestEtcdLeaderIsPaused(t *testing.T) {
	startLoad(startCluster(t, layout{roles: fourNodes, lease: replication.DefaultOptions().Lease})).endure(pauseEtcdLeader)
}

func freezeEtcdFollower(l *load) { l.freeze(pick(l.random, without(l.superpeers(), l.etcdLeader()))) }

func freezeEtcdLeader(l *load) { l.freeze(l.etcdLeader()) }

// freeze stops the disk of a superpeer until the others have got over it.
func (l *load) freeze(frozen *node) {
	l.t.Helper()
	l.zoneOn(frozen)
	l.note("freezing the disk of %s", frozen)
	thaw := frozen.disk.freeze()
	defer thaw()
	since := time.Now()
	l.getOver(frozen, since)

	l.within(since, "the frozen node to report its stall", func() error {
		return frozen.probe("/healthz", http.StatusServiceUnavailable)
	})
	require.NoError(l.t, frozen.probe("/readyz", http.StatusServiceUnavailable))
	for _, route := range []string{"/livez", "/", "/metrics", "/page/logs"} { // A restart would not help.
		require.NoError(l.t, frozen.probe(route, http.StatusOK))
	}
	_, page := frozen.fetch("/page/cluster")
	require.NotContains(l.t, page, `"healthy":true`)

	l.note("thawing the disk of %s", frozen)
	thaw()
	l.await("the thawed node to be well", func() error { return frozen.probe("/healthz", http.StatusOK) })
	l.await("the cluster to have its margin back", func() error {
		if status := l.heal(); status.ToleratedFailures != 1 {
			return fmt.Errorf("%d more nodes may fail", status.ToleratedFailures)
		}
		return nil
	})
}

// getOver sees the other nodes serve everything again while a superpeer is stalled, and say that the
// cluster is not healthy.
func (l *load) getOver(stalled *node, since time.Time) {
	l.t.Helper()
	others := without(l.nodes, stalled)
	l.within(since, "a failover, and the status to show the stall", func() error {
		status, err := pick(l.random, others).status()
		if err != nil {
			return err
		}
		for _, z := range status.Zones {
			if !z.Served || z.Owner == stalled.address {
				return fmt.Errorf("a zone is not served by another node: %+v", z)
			}
		}
		named := slices.ContainsFunc(status.Reasons, func(reason string) bool {
			return strings.Contains(reason, stalled.address)
		})
		if status.Healthy || !named || status.ToleratedFailures > 0 {
			return fmt.Errorf("healthy is %t, %d more nodes may fail, and the reasons are %q",
				status.Healthy, status.ToleratedFailures, status.Reasons)
		}
		return nil
	})
	l.resumes(since, others)
}

// A leader that wakes up finds that all leases have run out by its clock, and must not act on that.
func pauseEtcdLeader(l *load) {
	leader := l.etcdLeader()
	l.zoneOn(leader)
	others, before := without(l.nodes, leader), l.heal().Zones
	l.note("pausing %s", leader)
	leader.pause()
	paused := time.Now()
	l.getOver(leader, paused)
	time.Sleep(time.Until(paused.Add(leaderPause)))

	l.note("resuming %s", leader)
	leader.resume()
	for resumed := time.Now(); time.Since(resumed) < l.lease; time.Sleep(pollInterval) {
		status, err := pick(l.random, others).status()
		require.NoError(l.t, err)
		for _, n := range others {
			require.True(l.t, statusOf(status, n).Up, "%s was declared down: %+v", n, status.Nodes)
		}
	}
	after := l.heal().Zones
	for _, z := range slices.DeleteFunc(before, func(z replication.ZoneStatus) bool { return z.Owner == leader.address }) {
		require.Equal(l.t, z.Term, l.zoneWithID(after, z.ID).Term, "zone %v of %s has failed over", z.ID, z.Owner)
	}
}

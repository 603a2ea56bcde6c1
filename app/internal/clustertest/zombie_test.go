//go:build linux

package clustertest

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

func TestNodesArePausedAndWiped(t *testing.T) {
	t.Parallel()
	startLoad(startCluster(t, layout{roles: fiveNodes})).endure(
		pauseMaster, wipeWorker, wipeBackupOfPausedMaster, wipeSuperpeer)
}

// pauseDuring pauses a master until its zones have gone to others and have changed there, and
// meanwhile has returned. It then wakes up to requests on connections that it had accepted.
func (l *load) pauseDuring(master *node, anchor core.ChunkID, meanwhile func()) {
	l.t.Helper()
	ids := []core.ChunkID{anchor}
	requests := []request{{get, ids, 0}, {get, ids, 0}, {put, ids, smallSize}, {create, nil, smallSize}}
	conns := make([]conn, len(requests))
	defer func() {
		for i := range conns {
			conns[i].close()
		}
	}()
	for i := range conns {
		conns[i].node = master
		_, _ = l.do(&conns[i], requests[0]) // The history has the result.
	}
	l.note("pausing %s", master)
	master.pause()
	l.recovered()
	meanwhile()

	var replies []func() ([]operation, error)
	for i, req := range requests {
		replies = append(replies, l.begin(&conns[i], req))
	}
	master.resume()
	for _, finish := range replies {
		_, _ = finish()
	}
	l.insist(pick(l.random, without(l.running(), master)), request{verb: get, ids: ids})
}

func pauseMaster(l *load) {
	master := pick(l.random, l.nodes)
	_, anchor := l.zoneOn(master)
	l.pauseDuring(master, anchor, func() {})
}

// The wiped backup has forgotten the term that fenced the old master.
func wipeBackupOfPausedMaster(l *load) {
	master := l.anyWorker()
	zone, anchor := l.zoneOn(master)
	l.pauseDuring(master, anchor, func() {
		l.wipeAndRejoin(l.node(pick(l.random, without(zone.Backups, master.address))))
	})
}

func wipeWorker(l *load) {
	master := l.anyWorker()
	l.zoneOn(master)
	l.wipeAndRejoin(master)
}

// The quorum after the second death needs the vote of the wiped one.
func wipeSuperpeer(l *load) {
	superpeers := shuffled(l.random, l.superpeers())
	l.wipeAndRejoin(superpeers[0])
	l.outage(superpeers[1])
}

func (l *load) wipeAndRejoin(n *node) {
	l.t.Helper()
	before := statusOf(l.heal(), n).ID
	l.note("wiping %s", n)
	n.wipe()
	require.Greater(l.t, statusOf(l.heal(), n).ID, before, "a wiped node must count as new")
}

func statusOf(status replication.Status, n *node) replication.NodeStatus {
	for _, candidate := range status.Nodes {
		if candidate.Address == n.address && candidate.Up {
			return candidate
		}
	}
	return replication.NodeStatus{}
}

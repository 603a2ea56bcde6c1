//go:build linux

package clustertest

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ramkeep/ramkeep/core"
)

func TestNodesAreKilled(t *testing.T) {
	t.Parallel()
	startLoad(startCluster(t, layout{roles: fiveNodes})).endure(
		killMaster, killMasterAndItsBackup, killCoordinator, killAll)
}

func TestRecoveryIsCutShort(t *testing.T) {
	t.Parallel()
	startLoad(startCluster(t, layout{roles: fiveNodes})).endure(
		killCoordinatorInRecovery, killHeirInRecovery, loseQuorum)
}

// anyWorker returns a master whose death costs etcd nothing.
func (l *load) anyWorker() *node { return pick(l.random, without(l.nodes, l.superpeers()...)) }

// outage kills nodes, and starts all that are down once the cluster has got over them.
func (l *load) outage(nodes ...*node) {
	l.t.Helper()
	kill(nodes...)
	l.note("down: %v", without(l.nodes, l.running()...))
	l.recovered()
	start(without(l.nodes, l.running()...)...)
}

func killMaster(l *load) {
	master := l.anyWorker()
	l.zoneOn(master)
	l.outage(master)
}

func killMasterAndItsBackup(l *load) {
	master := l.anyWorker()
	zone, _ := l.zoneOn(master)
	l.outage(master, l.node(without(zone.Backups, master.address)[0]))
}

func killCoordinator(l *load) { l.outage(l.coordinator()) }

func killAll(l *load) {
	kill(l.nodes...)
	for _, n := range shuffled(l.random, l.nodes) {
		l.note("starting %s", n)
		n.start()
		time.Sleep(time.Duration(l.random.Int64N(int64(l.lease))))
	}
}

// killUntilGiven kills a master, and returns as soon as one of its zones has another, which is
// then about to fence and load it.
func (l *load) killUntilGiven(master *node, anchor core.ChunkID) (heir *node) {
	l.t.Helper()
	kill(master)
	witness := pick(l.random, l.running())
	l.poll("an heir", 2*time.Millisecond, func() error {
		owner, err := witness.ownerOf(anchor)
		if err != nil || owner == "" || owner == master.address {
			return errors.Join(err, fmt.Errorf("the owner is %q", owner))
		}
		heir = l.node(owner)
		return nil
	})
	return heir
}

func killCoordinatorInRecovery(l *load) {
	master := l.anyWorker()
	_, anchor := l.zoneOn(master)
	coordinator := l.coordinator()
	l.killUntilGiven(master, anchor)
	l.outage(without([]*node{coordinator}, master)...)
}

func killHeirInRecovery(l *load) {
	master := l.anyWorker()
	zone, anchor := l.zoneOn(master)
	heir := l.killUntilGiven(master, anchor)
	kill(heir)
	finished := strings.Contains(heir.log(), fmt.Sprintf("zone=%v term=%d took=", zone.ID, zone.Term+1))
	l.note("killed the heir %s; it had finished: %t", heir, finished)
	l.outage()
}

func loseQuorum(l *load) {
	lost := shuffled(l.random, l.superpeers())[:2]
	_, anchor := l.zoneOn(l.anyWorker())
	kill(lost...)
	for _, n := range l.running() {
		l.refuses(n, request{pick(l.random, []verb{get, put}), []core.ChunkID{anchor}, smallSize})
	}
	l.refuses(pick(l.random, l.running()), request{verb: create})
	l.await("the status to show the chunks as unknown", func() error {
		status, err := pick(l.random, l.running()).status()
		if err != nil {
			return err
		}
		if zone := l.zoneOf(status.Zones, anchor); status.Healthy || !zone.Unknown {
			return fmt.Errorf("healthy is %t, and a zone with chunks is %+v", status.Healthy, zone)
		}
		return nil
	})
	lost[0].start()
	l.outage()
}

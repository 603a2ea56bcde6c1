//go:build linux

package clustertest

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/server/v3/embed"
	"go.uber.org/zap"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

func TestOperatorMovesAndRebuilds(t *testing.T) {
	t.Parallel()
	startLoad(startCluster(t, layout{roles: fourNodes})).endure(
		migrateZone, migrateRange, drainAndRebalance, recoverFromDamage, loseMetadata)
}

func migrateZone(l *load) {
	for _, to := range shuffled(l.random, l.nodes) {
		zone := l.zoneOf(l.heal().Zones, pick(l.random, l.anchors))
		l.move("RAMKEEP.MIGRATE", "ZONE", zone.ID.String(), to.address)
	}
}

func migrateRange(l *load) {
	anchor := l.anchors[ballastShares*l.random.IntN(len(l.anchors)/ballastShares)]
	l.await("a zone to be split", func() error {
		to := pick(l.random, without(l.nodes, l.node(l.zoneOf(l.heal().Zones, anchor).Owner)))
		l.move("RAMKEEP.MIGRATE", "RANGE", (anchor - 2).String(), (anchor + 2).String(), to.address)
		if zone := l.zoneOf(l.heal().Zones, anchor); covers(zone, anchor-3) {
			return fmt.Errorf("it is whole: %+v", zone) // A failover has taken it to that very node.
		}
		return nil
	})
}

func drainAndRebalance(l *load) {
	n := l.anyWorker()
	l.zoneOn(n)
	// On a busy machine the drained node may lose its lease. Then it is forgotten, and comes back undrained.
	n.rejoins = true
	defer func() { n.rejoins = false }()
	l.move("RAMKEEP.DRAIN", n.address)
	if status := l.heal(); statusOf(status, n).Draining || !n.rejoined {
		for _, z := range status.Zones {
			require.NotContains(l.t, append(z.Backups, z.Owner), n.address, "zone %v", z.ID)
		}
	}
	l.await("the drained node to drop its replicas", func() error {
		if shown := statusOf(l.heal(), n); shown.Draining && shown.Replicas > 0 {
			return fmt.Errorf("it has %d", shown.Replicas)
		}
		return nil
	})
	l.await("an undrain", func() error { return n.call(expect("OK"), "RAMKEEP.UNDRAIN", n.address) })
	l.await("a rebalance to use the node", func() error {
		l.move("RAMKEEP.REBALANCE")
		if got := statusOf(l.heal(), n); got.Zones == 0 || got.Replicas == 0 {
			return fmt.Errorf("it has got too little: %+v", got)
		}
		return nil
	})
}

func loseMetadata(l *load) {
	kill(l.nodes...)
	for _, n := range l.superpeers() {
		require.NoError(l.t, os.RemoveAll(filepath.Join(n.dir, "cluster_metadata")))
	}
	start(shuffled(l.random, l.nodes)...)
	l.await("a rebuild", func() error {
		rebuilt, err := ask[replication.Rebuilt](pick(l.random, l.nodes), "RAMKEEP.REBUILD")
		if err == nil {
			l.note("rebuilt %+v", rebuilt)
		}
		return err
	})
}

func TestExternalEtcd(t *testing.T) {
	t.Parallel()
	etcd := "cluster.etcd=" + tomlList([]string{startEtcd(t)})
	startLoad(startCluster(t, layout{roles: []string{worker, worker, worker}, settings: []string{etcd}})).endure(
		killMaster, killAll, sendStranger)
}

func startEtcd(t *testing.T) (endpoint string) {
	t.Helper()
	h := newHost(t)
	clients, peers := []url.URL{{Scheme: "http", Host: h.addressAt(clientPort)}}, []url.URL{{Scheme: "http", Host: h.addressAt(peerPort)}}
	config := embed.NewConfig()
	config.Dir, config.ZapLoggerBuilder = filepath.Join(t.TempDir(), "etcd"), embed.NewZapLoggerBuilder(zap.NewNop())
	config.ListenClientUrls, config.AdvertiseClientUrls = clients, clients
	config.ListenPeerUrls, config.AdvertisePeerUrls = peers, peers
	config.InitialCluster = config.InitialClusterFromName(config.Name)
	config.BcryptCost = 4 // At the default cost, a login under the race detector takes seconds of CPU.
	etcd, err := embed.StartEtcd(config)
	require.NoError(t, err)
	t.Cleanup(etcd.Close)
	return clients[0].String()
}

// sendStranger points a node of another cluster at this one, and then back at its own.
func sendStranger(l *load) {
	home := startCluster(l.t, layout{roles: []string{allRoles}, settings: []string{"replication.min_replicas=1"}})
	stranger, own := home.nodes[0], &load{cluster: home, recorder: newRecorder(l.t)}
	created := own.insist(stranger, request{verb: create})[0]
	kill(stranger)

	settings := stranger.settings
	stranger.settings = l.nodes[0].settings
	stranger.start()
	select {
	case <-stranger.exited:
	case <-time.After(patience):
		l.t.Fatal("a node of another cluster is not refused")
	}
	require.Equal(l.t, 1, stranger.process.ProcessState.ExitCode())
	require.Contains(l.t, stranger.log(), "belong to another cluster")

	stranger.settings = settings
	stranger.start()
	require.Equal(l.t, created.value, own.insist(stranger, request{verb: get, ids: []core.ChunkID{created.id}})[0].value)
	kill(stranger)
}

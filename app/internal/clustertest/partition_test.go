//go:build linux

package clustertest

import (
	"context"
	"errors"
	"net"
	"testing"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/ramkeep/ramkeep/core"
)

func TestNetworkIsPartitioned(t *testing.T) {
	t.Parallel()
	startLoad(startCluster(t, layout{roles: fiveNodes, namespaces: true})).endure(
		cutMasterFromEtcd, cutMasterFromBackups, isolateEtcdLeader)
}

func TestNetworkFailsOneWay(t *testing.T) {
	t.Parallel()
	startLoad(startCluster(t, layout{roles: fiveNodes, namespaces: true})).endure(
		deafenMaster, cutMasterFromOneBackup)
}

// deposed sees the others take over from a master, which must not serve what it still has to
// the clients that still reach it.
func (l *load) deposed(master *node, anchor core.ChunkID) {
	l.t.Helper()
	l.note("cut off %s", master)
	l.recovered(master)
	for _, v := range []verb{get, put} {
		_, _ = l.once(master, request{v, []core.ChunkID{anchor}, smallSize}) // It may forward. The history has the result.
	}
	l.network.mend()
}

// It still reaches its backups, and its clients reach it.
func cutMasterFromEtcd(l *load) {
	master := l.anyWorker()
	_, anchor := l.zoneOn(master)
	l.network.drop([]*node{master}, l.superpeers(), etcdPort)
	l.deposed(master, anchor)
}

// It keeps its lease, and its own disk is one replica too few.
func cutMasterFromBackups(l *load) {
	master := l.anyWorker()
	_, anchor := l.zoneOn(master)
	l.network.drop([]*node{master}, l.nodes, peerPort)
	l.network.drop(l.nodes, []*node{master}, peerPort)
	l.refuses(master, request{put, []core.ChunkID{anchor}, smallSize})
	l.network.mend()
}

func isolateEtcdLeader(l *load) {
	leader := l.etcdLeader()
	_, anchor := l.zoneOn(leader)
	l.network.drop([]*node{leader}, l.nodes)
	l.network.drop(l.nodes, []*node{leader})
	l.deposed(leader, anchor)
}

// What it sends arrives, as etcd's leader too, but it hears no answer.
func deafenMaster(l *load) {
	leader := l.etcdLeader()
	_, anchor := l.zoneOn(leader)
	l.network.drop(l.nodes, []*node{leader})
	l.deposed(leader, anchor)
}

// Both keep their leases, and the backup can still call the master.
func cutMasterFromOneBackup(l *load) {
	master := l.anyWorker()
	zone, anchor := l.zoneOn(master)
	backup := l.node(without(zone.Backups, master.address)[0])
	l.network.drop([]*node{master}, []*node{backup}, peerPort)
	l.insist(master, request{put, []core.ChunkID{anchor}, smallSize})
	l.heal()
	// The backup has missed writes, and must not be the one to recover from.
	kill(master)
	l.network.mend()
	l.outage()
}

func (c *cluster) etcdLeader() (leader *node) {
	c.t.Helper()
	c.await("a leader of etcd", func() error {
		var failures []error
		for _, leader = range c.superpeers() {
			err := leader.leadsEtcd(c.t.Context())
			if err == nil {
				return nil
			}
			failures = append(failures, err)
		}
		return errors.Join(failures...)
	})
	return leader
}

func (n *node) leadsEtcd(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	client, err := grpc.NewClient("passthrough:///"+n.addressAt(etcdPort), grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) { return n.connect(etcdPort) }))
	if err != nil {
		return err
	}
	defer func() { _ = client.Close() }()
	status, err := etcdserverpb.NewMaintenanceClient(client).Status(ctx, &etcdserverpb.StatusRequest{})
	if err == nil && status.GetLeader() != status.GetHeader().GetMemberId() {
		return errors.New(n.address + " follows")
	}
	return err
}

package superpeer

import (
	"fmt"
	"math"
	"time"

	"go.etcd.io/bbolt"
	"go.etcd.io/etcd/client/pkg/v3/transport"
	"go.etcd.io/etcd/client/pkg/v3/types"
	"go.etcd.io/etcd/server/v3/config"
	"go.etcd.io/etcd/server/v3/etcdserver"
	"go.etcd.io/etcd/server/v3/etcdserver/api/membership"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3compactor"
	"go.etcd.io/etcd/server/v3/features"
	"go.uber.org/zap"
)

const (
	// etcd grants no lease below one and a half election timeouts.
	heartbeat     = 50 * time.Millisecond
	electionTicks = 10
)

// etcdConfig founds a cluster if there is an invitation, and else starts from the WAL.
func (s *Server) etcdConfig(invited *invitation) (config.ServerConfig, error) {
	c := config.ServerConfig{
		Name:        s.self.String(),
		DataDir:     string(s.dir),
		ClientURLs:  types.URLs{s.clientPort.url},
		PeerURLs:    types.URLs{s.peerPort.url},
		PeerTLSInfo: transport.TLSInfo{LocalAddr: unbindable},

		TickMs:              uint(heartbeat.Milliseconds()),
		ElectionTicks:       electionTicks,
		PreVote:             true,
		StrictReconfigCheck: true,
		BootstrapTimeout:    100 * time.Millisecond,
		// A learner that died must not keep others from joining.
		MaxLearners: 16,

		// This compacts only if the revision has changed.
		AutoCompactionMode:      v3compactor.ModePeriodic,
		AutoCompactionRetention: 5 * time.Minute,
		SnapshotCount:           etcdserver.DefaultSnapshotCount,
		SnapshotCatchUpEntries:  etcdserver.DefaultSnapshotCatchUpEntries,
		MaxSnapFiles:            2,
		MaxWALFiles:             2,
		BackendFreelistType:     bbolt.FreelistMapType,

		// The rest are the defaults of the etcd program.
		MaxTxnOps:                   128,
		MaxRequestBytes:             1536 << 10,
		MaxConcurrentStreams:        math.MaxUint32,
		WarningApplyDuration:        100 * time.Millisecond,
		WarningUnaryRequestDuration: 300 * time.Millisecond,
		DowngradeCheckTime:          5 * time.Second,
		CompactHashCheckTime:        time.Minute,
		BcryptCost:                  10,
		V2Deprecation:               config.V2DeprDefault,
		ServerFeatureGate:           features.NewDefaultServerFeatureGate("ramkeep", zap.NewNop()),
	}
	if invited == nil {
		return c, nil
	}
	c.NewCluster, c.InitialClusterToken = true, invited.Token
	c.InitialPeerURLsMap = types.URLsMap{c.Name: c.PeerURLs}
	for _, name := range invited.Superpeers {
		founder, err := parseAddress(name)
		if err != nil {
			return c, fmt.Errorf("another superpeer's list: %w", err)
		}
		if name != c.Name {
			c.InitialPeerURLsMap[name] = types.URLs{s.urlOf(founder.plus(peerOffset))}
		}
	}
	return c, nil
}

// clusterID returns the ID of the cluster that c founds.
func clusterID(c config.ServerConfig) uint64 {
	cluster, err := membership.NewClusterFromURLsMap(zap.NewNop(), c.InitialClusterToken, c.InitialPeerURLsMap)
	if err != nil {
		return 0 // etcd is about to report the same
	}
	return uint64(cluster.ID())
}

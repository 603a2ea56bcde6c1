package superpeer

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"net/http"
	"runtime/debug"
	"sync"
	"time"

	"go.etcd.io/bbolt"
	"go.etcd.io/etcd/client/pkg/v3/types"
	"go.etcd.io/etcd/server/v3/config"
	"go.etcd.io/etcd/server/v3/etcdserver"
	"go.etcd.io/etcd/server/v3/etcdserver/api/etcdhttp"
	"go.etcd.io/etcd/server/v3/etcdserver/api/membership"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3compactor"
	"go.etcd.io/etcd/server/v3/features"
	"go.etcd.io/raft/v3/raftpb"
	"go.uber.org/zap"
)

const (
	// etcd grants no lease below one and a half election timeouts.
	heartbeat     = 50 * time.Millisecond
	electionTicks = 10

	handOverLimit = 250 * time.Millisecond
	stopLimit     = 600 * time.Millisecond
)

// member is one run of etcd. It is put together here and not by etcd's embed package,
// so that the ports are ours before and after it, and stopping waits for no client.
type member struct {
	etcd        *etcdserver.EtcdServer
	peerHandler http.Handler
	fault       *fault
	dir         dataDir
	stopOnce    sync.Once
}

// etcdConfig founds a cluster if there is an invitation, and else starts from the WAL.
func (s *Server) etcdConfig(invited *invitation) (config.ServerConfig, error) {
	c := config.ServerConfig{
		Name:       s.self.String(),
		DataDir:    string(s.dir),
		ClientURLs: types.URLs{s.clientPort.url},
		PeerURLs:   types.URLs{s.peerPort.url},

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
			c.InitialPeerURLsMap[name] = types.URLs{urlOf(founder.plus(peerOffset))}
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

// launch starts etcd, and does not wait for a quorum.
func launch(ctx context.Context, c config.ServerConfig, dir dataDir, logger *slog.Logger) (*member, error) {
	m := &member{fault: newFault(), dir: dir}
	c.Logger = newEtcdLogger(logger, m.fault)
	started := make(chan struct{})
	go func() {
		debug.SetPanicOnFault(true) // the database is mapped into memory
		defer func() {
			if cause := recover(); cause != nil {
				m.fault.report(fmt.Errorf("%v", cause))
			}
		}()
		var err error
		if m.etcd, err = etcdserver.NewServer(c); err != nil {
			m.fault.report(err)
			return
		}
		m.etcd.Start()
		m.peerHandler = etcdhttp.NewPeerHandler(c.Logger, m.etcd)
		close(started)
	}()

	select {
	case <-started:
		go m.electIfAlone()
		return m, nil
	case <-m.fault.happened:
		return nil, dir.explain(m.fault.err)
	case <-ctx.Done():
		within(stopLimit, func() {
			select {
			case <-started:
				m.stop()
			case <-m.fault.happened:
			}
		})
		return nil, ctx.Err()
	}
}

// electIfAlone spares the only voter its election timeout, with the message by which
// a leader hands over. Raft ignores that until the log is applied, so it is repeated.
func (m *member) electIfAlone() {
	self := uint64(m.etcd.MemberID())
	ctx, cancel := context.WithTimeout(context.Background(), 2*electionTicks*heartbeat)
	defer cancel()
	for m.etcd.Lead() == 0 {
		members := m.etcd.Cluster().Members()
		if len(members) > 1 {
			return
		}
		if len(members) == 1 && uint64(members[0].ID) == self {
			// If this fails, the timeout is still there.
			_ = m.etcd.Process(ctx, &raftpb.Message{Type: raftpb.MsgTimeoutNow.Enum(), From: &self, To: &self})
		}
		select {
		case <-time.After(2 * time.Millisecond):
		case <-m.etcd.StoppingNotify():
			return
		case <-ctx.Done():
			return
		}
	}
}

// describe adds what etcd knows to a status.
func (m *member) describe(s *status) {
	s.Cluster, s.Member = uint64(m.etcd.Cluster().ID()), uint64(m.etcd.MemberID())
	s.Leads = m.etcd.Lead() == s.Member
	for _, known := range m.etcd.Cluster().Members() {
		s.Members = append(s.Members, uint64(known.ID))
		if len(known.ClientURLs) > 0 { // they are published through raft
			s.Stage = established
		}
	}
}

// handOver spares the others an election, if this is the leader and they are quick.
func (m *member) handOver() {
	within(handOverLimit, func() { _ = m.etcd.TryTransferLeadershipOnShutdown() })
}

// stop does not wait long: etcd may be stuck on a peer that does not answer, or on a
// goroutine that a fault has halted. What it has acknowledged is on disk anyway.
func (m *member) stop() {
	m.stopOnce.Do(func() {
		if within(stopLimit, m.etcd.HardStop) {
			m.dir.reserveWAL()
		} else {
			m.etcd.PauseSending()
		}
	})
}

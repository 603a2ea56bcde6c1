// Package superpeer runs a member of the cluster's embedded etcd. All superpeers are
// started with the same list, in any order, and work out the rest among themselves.
//
// Each tells the others its status on the peer port. One that has no data joins the
// cluster that any of them belongs to. If there is none, and a majority has no data,
// they found one. Two rules keep raft safe from a superpeer that lost its data:
//
//   - Every founding has a random token, so it shares no cluster ID and no member ID
//     with an earlier one at the same addresses.
//   - A founder's member ID goes only to the process that was invited to the founding.
//     Any other removes the member at its address, and is added as a new one.
package superpeer

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3client"
	"google.golang.org/grpc"

	"github.com/ramkeep/ramkeep/replication/internal/hosts"
	"github.com/ramkeep/ramkeep/replication/internal/trust"
)

// Config describes a superpeer.
type Config struct {
	// Address is this node's client address, host:port. etcd's client port is port+3,
	// its peer port is port+4. Port 0, only for a node alone, takes any free ports.
	Address string
	// Superpeers are node addresses, with Address among them. Empty means this node
	// alone.
	Superpeers []string
	// Dir holds etcd's data, and is made private to the user.
	Dir string
	// Trust makes both ports speak mutual TLS, unless it is nil.
	Trust *trust.Node
	// Hosts, if set, finds the other superpeers while the name server fails.
	Hosts  *hosts.Cache
	Logger *slog.Logger
	// Waiting, if set, is told what Start is waiting for whenever that changes.
	Waiting func(reason string)
	// Indispensable, if set, is asked when etcd finds its directory gone, and may take seconds to answer.
	// If it reports true, the superpeer goes on with the files that it has open. Otherwise it stops.
	Indispensable func() bool
}

// Server is a running superpeer.
type Server struct {
	network
	self    address
	others  []address
	dir     dataDir
	logger  *slog.Logger
	waiting func(reason string)
	reason  string // the last that waiting was told

	indispensable func() bool

	clientPort, peerPort port
	front                *front
	peerServer           *http.Server
	peerClient           *http.Client
	clientServer         *grpc.Server
	member               *member
	client               *clientv3.Client

	mistrusted sync.Map // of addresses
	workers    sync.WaitGroup
	closeOnce  sync.Once
	closing    chan struct{}
	done       chan struct{}
	err        error // set before done is closed
}

// Start returns once this node is a voting member of etcd, and ready. The context
// bounds only the call.
func Start(ctx context.Context, config Config) (*Server, error) {
	s, err := newServer(ctx, config)
	if err != nil {
		return nil, err
	}
	if err := s.becomeMember(ctx); err != nil {
		if ctx.Err() != nil && errors.Is(err, ctx.Err()) && s.reason != "" {
			err = fmt.Errorf("%s: %w", s.reason, err)
		}
		return nil, errors.Join(err, s.Close())
	}
	s.client = v3client.New(s.member.etcd)
	s.clientServer = s.newClientServer(s.member.etcd)
	s.workers.Go(func() { _ = s.clientServer.Serve(s.clientPort) }) // ends with Stop
	s.workers.Go(s.supervise)
	return s, nil
}

func newServer(ctx context.Context, config Config) (*Server, error) {
	own, err := parseAddress(config.Address)
	if err != nil {
		return nil, fmt.Errorf("node.address: %w", err)
	}
	if config.Dir == "" {
		return nil, errors.New("a superpeer needs a directory")
	}
	network := network{config.Trust, config.Hosts}
	s := &Server{
		self:       own,
		dir:        dataDir(config.Dir),
		logger:     config.Logger,
		waiting:    config.Waiting,
		network:    network,
		front:      &front{network: network},
		peerClient: network.newPeerClient(),
		closing:    make(chan struct{}),
		done:       make(chan struct{}),

		indispensable: config.Indispensable,
	}
	if s.logger == nil {
		s.logger = slog.New(slog.DiscardHandler)
	}
	if len(config.Superpeers) > 0 {
		list, err := parseList(config.Superpeers)
		if err != nil {
			return nil, err
		}
		entry, err := Listed(ctx, config.Address, config.Superpeers)
		if err != nil {
			return nil, err
		}
		if entry == "" {
			return nil, fmt.Errorf("node.address %s is not among the superpeers %v", config.Address, config.Superpeers)
		}
		i := slices.Index(config.Superpeers, entry)
		s.self = list[i]
		s.others = slices.Delete(list, i, i+1)
	}

	if s.clientPort, err = s.listenForClients(own, s.self.host); err != nil {
		return nil, err
	}
	if s.peerPort, err = s.listenForPeers(own, s.self.host); err != nil {
		return nil, errors.Join(err, s.clientPort.Close())
	}
	s.peerServer = &http.Server{
		Handler:           s.front,
		ReadHeaderTimeout: 10 * time.Second,
		ErrorLog:          slog.NewLogLogger(s.logger.Handler(), slog.LevelDebug),
	}
	s.workers.Go(func() { _ = s.peerServer.Serve(s.peerPort) }) // ends with Close
	return s, nil
}

// supervise looks after etcd, and notices if it stops.
func (s *Server) supervise() {
	ticker := time.NewTicker(reserveEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			s.dir.reserve(s.member.etcd.Backend().Size())
			s.member.unstick(context.Background())
			continue
		case <-s.closing:
			return
		case <-s.member.fault.happened:
			s.err = s.dir.explain(s.member.fault.err)
		case <-s.member.etcd.StoppingNotify():
			s.err = s.dir.removed()
		}
		close(s.done)
		s.clientServer.Stop()
		s.member.stop()
		return
	}
}

// Client returns an in-process client. Its users must stop before Close.
func (s *Server) Client() *clientv3.Client { return s.client }

// Sole reports whether this is the only member of its etcd.
func (s *Server) Sole() bool { return len(s.member.etcd.Cluster().Members()) == 1 }

// Done is closed if etcd stops by itself. Close must still be called.
func (s *Server) Done() <-chan struct{} { return s.done }

// Err says why Done is closed. It is nil until then.
func (s *Server) Err() error {
	select {
	case <-s.done:
		return s.err
	default:
		return nil
	}
}

// Close stops the superpeer, which stays a member. It takes about a second at most.
func (s *Server) Close() error {
	s.closeOnce.Do(func() {
		close(s.closing)
		// The errors below only say that something is closed already.
		if s.client != nil {
			s.member.handOver()
			_ = s.client.Close()
			within(stopLimit/2, s.clientServer.Stop)
		}
		_ = s.clientPort.Close()
		_ = s.peerServer.Close()
		_ = s.peerPort.Close()
		if s.member != nil {
			s.member.stop()
		}
		within(stopLimit/2, s.workers.Wait)
	})
	return nil
}

// within runs f, and reports whether it ended in time. If not, it is left running.
func within(limit time.Duration, f func()) bool {
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		f()
	}()
	select {
	case <-ended:
		return true
	case <-time.After(limit):
		return false
	}
}

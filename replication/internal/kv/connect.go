package kv

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
)

// server is one member of etcd.
type server struct {
	address   string
	client    *clientv3.Client
	conn      *grpc.ClientConn // nil if the client is not ours
	learned   bool             // from the member list
	admission *admission       // nil unless etcd is external
}

// connect builds a client by hand, because that of [clientv3.New] retries and waits
// for a connection where we would rather hear of the failure and go elsewhere.
func connect(to endpoint, options Options) (*server, error) {
	security := insecure.NewCredentials()
	if to.secure || options.TLS != nil {
		security = credentials.NewTLS(options.TLS)
	}
	dialOptions := []grpc.DialOption{
		grpc.WithTransportCredentials(security),
		grpc.WithNoProxy(),
		grpc.WithContextDialer(options.Hosts.DialTCP),
		grpc.WithIdleTimeout(0),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: 500 * time.Millisecond},
			MinConnectTimeout: 2 * time.Second,
		}),
		// Timeout also becomes TCP_USER_TIMEOUT. So a connection into a black hole is
		// replaced, and does not sit out TCP's backoff once the network is back.
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 10 * time.Second, Timeout: 2 * time.Second}),
	}
	var admission *admission
	if options.External {
		admission = newAdmission(cmp.Or(to.login, options.Login))
		dialOptions = append(dialOptions, grpc.WithPerRPCCredentials(admission))
	}
	conn, err := grpc.NewClient("passthrough:///"+to.address, dialOptions...)
	if err != nil {
		return nil, fmt.Errorf("etcd endpoint %q: %w", to.address, err)
	}
	if admission != nil {
		admission.conn = conn
	}
	conn.Connect()

	client := clientv3.NewCtxClient(context.Background())
	client.KV = clientv3.NewKVFromKVClient(etcdserverpb.NewKVClient(conn), client)
	leases := etcdserverpb.NewLeaseClient(conn)
	client.Lease = impatientLease{clientv3.NewLeaseFromLeaseClient(leases, client, time.Second), leases}
	client.Watcher = clientv3.NewWatchFromWatchClient(etcdserverpb.NewWatchClient(conn), client)
	client.Cluster = clientv3.NewClusterFromClusterClient(etcdserverpb.NewClusterClient(conn), client)
	return &server{address: to.address, client: client, conn: conn, admission: admission}, nil
}

// impatientLease tries a keep-alive once. etcd's own KeepAliveOnce would spin for as
// long as the server is unavailable.
type impatientLease struct {
	clientv3.Lease
	remote etcdserverpb.LeaseClient
}

func (l impatientLease) KeepAliveOnce(ctx context.Context, id clientv3.LeaseID) (*clientv3.LeaseKeepAliveResponse, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := l.remote.LeaseKeepAlive(ctx)
	if err != nil {
		return nil, clientv3.ContextError(ctx, err)
	}
	_ = stream.Send(&etcdserverpb.LeaseKeepAliveRequest{ID: int64(id)}) // Recv tells why it failed
	response, err := stream.Recv()
	if err != nil {
		return nil, clientv3.ContextError(ctx, err)
	}
	if response.TTL <= 0 {
		err = rpctypes.ErrLeaseNotFound
	}
	return &clientv3.LeaseKeepAliveResponse{ResponseHeader: response.Header, ID: id, TTL: response.TTL}, err
}

func (s *server) close() {
	if s.conn != nil {
		// Their errors only say that they are closed.
		_ = s.conn.Close()
		_ = s.client.Close()
	}
}

package kv_test

import (
	"context"
	"errors"
	"net"
	"net/url"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/embed"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3client"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/ramkeep/ramkeep/replication/internal/kv"
)

const password = "p@ss:w/rd 1"

// startGuardedEtcd starts an etcd whose user "node" may use the keys under /ours/, and whose tokens last a second.
func startGuardedEtcd(t *testing.T) (address string) {
	config := embed.NewConfig()
	config.Dir, config.ZapLoggerBuilder = filepath.Join(t.TempDir(), "etcd"), embed.NewZapLoggerBuilder(zap.NewNop())
	config.ListenClientUrls = []url.URL{{Scheme: "http", Host: "127.0.0.1:0"}}
	config.ListenPeerUrls = config.ListenClientUrls
	config.AuthTokenTTL, config.BcryptCost, config.TickMs, config.ElectionMs = 1, 4, 20, 200
	etcd, err := embed.StartEtcd(config)
	require.NoError(t, err)
	t.Cleanup(etcd.Close)
	<-etcd.Server.ReadyNotify()

	admin, ctx := v3client.New(etcd.Server), bounded(t)
	defer func() { _ = admin.Close() }()
	for _, user := range []string{"root", "node"} {
		_, errUser := admin.UserAdd(ctx, user, password)
		_, errRole := admin.RoleAdd(ctx, user)
		_, errGrant := admin.UserGrantRole(ctx, user, user)
		require.NoError(t, errors.Join(errUser, errRole, errGrant))
	}
	_, err = admin.RoleGrantPermission(ctx, "node", "/ours/", "/ours0", clientv3.PermissionType(clientv3.PermReadWrite))
	require.NoError(t, err)
	_, err = admin.AuthEnable(ctx)
	require.NoError(t, err)
	return etcd.Clients[0].Addr().String()
}

func TestLogin(t *testing.T) {
	t.Parallel()
	address := startGuardedEtcd(t)
	good := kv.Login{User: "node", Password: password}
	for reason, options := range map[string]kv.Options{
		"wants a user and a password": {Prefix: "/ours/"},
		"does not accept the user":    {Prefix: "/ours/", Login: kv.Login{User: "node", Password: password + "x"}},
		"permission denied":           {Prefix: "/theirs/", Login: good},
	} {
		options.Endpoints, options.External = []string{address}, true
		s := dial(t, options)
		err := s.Sync(bounded(t))
		require.ErrorIs(t, err, kv.ErrRefused)
		require.ErrorContains(t, err, reason)
		require.NotContains(t, err.Error(), password)
		require.NoError(t, s.Close())
	}

	inURL := url.URL{Scheme: "http", User: url.UserPassword("node", password), Host: address}
	writer := dial(t, kv.Options{Endpoints: []string{inURL.String()}, External: true, Prefix: "/ours/"})
	cable := newLink(t, address)
	reader := dial(t, kv.Options{Endpoints: []string{cable.address}, External: true, Prefix: "/ours/", Login: good})
	lease, err := reader.Grant(bounded(t), time.Minute)
	require.NoError(t, err)
	reader.put(t, "key", "before", lease)

	cable.redirect("")
	time.Sleep(3 * time.Second) // The reader's token expires.
	writer.put(t, "key", "after", lease)
	cable.redirect(address)
	_, err = reader.Renew(bounded(t), lease)
	require.NoError(t, err)
	reader.awaits(t, "key", "after")
}

func TestALoginDoesNoHarmWhereNoneIsNeeded(t *testing.T) {
	t.Parallel()
	_, endpoints := startEtcd(t, 1)
	dial(t, kv.Options{Endpoints: endpoints, External: true, Login: kv.Login{User: "u", Password: "p"}}).put(t, "k", "v", 0)
}

func TestABadEndpointDoesNotShowItsPassword(t *testing.T) {
	t.Parallel()
	for _, endpoint := range []string{"http://u:secret@host", "ftp://u:secret@host", "http://u:secret%@h:1", "http://u:secret"} {
		_, err := kv.Dial(kv.Options{Endpoints: []string{endpoint}}, func(kv.Update) {})
		require.ErrorContains(t, err, "endpoint")
		require.NotContains(t, err.Error(), "secret")
	}
}

// impostor passes reads and writes on to an etcd, and claims a version. Its watches report progress, and no changes.
type impostor struct {
	etcdserverpb.UnimplementedMaintenanceServer
	etcdserverpb.UnimplementedWatchServer
	etcdserverpb.UnimplementedKVServer
	genuine  etcdserverpb.KVClient
	version  string
	requests atomic.Int64
}

func startImpostor(t *testing.T, genuine, version string) (_ *impostor, address string) {
	conn, err := grpc.NewClient("passthrough:///"+genuine, grpc.WithTransportCredentials(insecure.NewCredentials()))
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	i := &impostor{genuine: etcdserverpb.NewKVClient(conn), version: version}
	count := func(ctx context.Context, request any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
		i.requests.Add(1)
		return handle(ctx, request)
	}
	server := grpc.NewServer(grpc.UnaryInterceptor(count), grpc.WaitForHandlers(true))
	etcdserverpb.RegisterKVServer(server, i)
	etcdserverpb.RegisterMaintenanceServer(server, i)
	etcdserverpb.RegisterWatchServer(server, i)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	return i, listener.Addr().String()
}

func (i *impostor) Status(context.Context, *etcdserverpb.StatusRequest) (*etcdserverpb.StatusResponse, error) {
	return &etcdserverpb.StatusResponse{Version: i.version}, nil
}

func (i *impostor) Range(ctx context.Context, r *etcdserverpb.RangeRequest) (*etcdserverpb.RangeResponse, error) {
	return i.genuine.Range(ctx, r)
}

func (i *impostor) Txn(ctx context.Context, r *etcdserverpb.TxnRequest) (*etcdserverpb.TxnResponse, error) {
	return i.genuine.Txn(ctx, r)
}

func (i *impostor) Watch(stream etcdserverpb.Watch_WatchServer) error {
	for {
		request, err := stream.Recv()
		if err != nil {
			return err
		}
		now, err := i.genuine.Range(stream.Context(), &etcdserverpb.RangeRequest{Key: []byte{0}})
		if err != nil {
			return err
		}
		response := &etcdserverpb.WatchResponse{Header: now.Header, WatchId: clientv3.InvalidWatchID}
		if request.GetCreateRequest() != nil {
			response.Created, response.WatchId = true, 0
		}
		if err := stream.Send(response); err != nil {
			return err
		}
	}
}

func TestVersionsWithUnsafeWatchesAreRefused(t *testing.T) {
	t.Parallel()
	_, endpoints := startEtcd(t, 1)
	for version, safe := range map[string]bool{
		"3.3.27": false, "3.4.23": false, "3.4.30": false, "3.5.0": false, "3.5.12": false,
		"3.4.31": true, "3.5.13": true, "3.6.0-rc.1": true, "4.0.0": true,
	} {
		_, address := startImpostor(t, endpoints[0], version)
		s := dial(t, kv.Options{Endpoints: []string{address}, External: true})
		if err := s.Sync(bounded(t)); safe {
			require.NoError(t, err, version)
		} else {
			require.ErrorIs(t, err, kv.ErrRefused, version)
			require.ErrorContains(t, err, "version "+version)
			require.ErrorContains(t, err, "upgrade it to 3.4.31, 3.5.13 or later")
		}
		require.NoError(t, s.Close())
	}

	old, address := startImpostor(t, endpoints[0], "3.5.12")
	mixed := dial(t, kv.Options{Endpoints: []string{address, endpoints[0]}, External: true})
	mixed.put(t, "key", "value", 0)
	require.Less(t, old.requests.Load(), int64(3), "the old server was asked for more than its version")
}

func TestAWatchThatSkipsAChangeCausesNoStormAndHeals(t *testing.T) {
	t.Parallel()
	_, endpoints := startEtcd(t, 1)
	faulty, address := startImpostor(t, endpoints[0], "3.6.0")
	s, ctx := dial(t, kv.Options{Endpoints: []string{address}, External: true}), bounded(t)
	require.NoError(t, s.Sync(ctx))
	dial(t, kv.Options{Endpoints: endpoints}).put(t, "key", "missed", 0)

	for done := false; !done; {
		var err error
		done, err = s.Commit(ctx, []kv.Condition{{Key: "key", Modified: s.get("key").Modified}}, []kv.Change{{Key: "key"}})
		require.NoError(t, err)
		require.Less(t, faulty.requests.Load(), int64(200))
	}
}

package kv

import (
	"context"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
)

// slowLogins is an etcd that takes a while over each login.
type slowLogins struct {
	etcdserverpb.UnimplementedAuthServer
	etcdserverpb.UnimplementedMaintenanceServer
	count atomic.Int32
}

const loginTakes = 200 * time.Millisecond

func (s *slowLogins) Authenticate(context.Context, *etcdserverpb.AuthenticateRequest) (*etcdserverpb.AuthenticateResponse, error) {
	s.count.Add(1)
	time.Sleep(loginTakes)
	return &etcdserverpb.AuthenticateResponse{Token: "token"}, nil
}

func (*slowLogins) Status(context.Context, *etcdserverpb.StatusRequest) (*etcdserverpb.StatusResponse, error) {
	return &etcdserverpb.StatusResponse{Version: "3.6.0"}, nil
}

func admissionToSlowEtcd(t *testing.T) (*admission, *slowLogins) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	logins, server := &slowLogins{}, grpc.NewServer()
	etcdserverpb.RegisterAuthServer(server, logins)
	etcdserverpb.RegisterMaintenanceServer(server, logins)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.GracefulStop)

	a := newAdmission(Login{User: "node", Password: "secret"})
	a.conn, err = grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	require.NoError(t, err)
	t.Cleanup(func() { _ = a.conn.Close() })
	return a, logins
}

func TestImpatientCallsShareOneSlowLogin(t *testing.T) {
	t.Parallel()
	a, logins := admissionToSlowEtcd(t)
	require.Eventually(t, func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), loginTakes/10)
		defer cancel()
		return a.pass(ctx) == nil
	}, 30*time.Second, time.Millisecond)
	require.EqualValues(t, 1, logins.count.Load())
}

func TestALoginThatRunsOutOfTimeGetsMore(t *testing.T) {
	t.Parallel()
	a, _ := admissionToSlowEtcd(t)
	a.limit = loginTakes / 4
	require.Error(t, a.pass(t.Context()))
	require.Equal(t, loginTakes/2, a.limit)
	require.Eventually(t, func() bool { return a.pass(t.Context()) == nil }, 30*time.Second, time.Millisecond)
	require.Equal(t, admitLimit, a.limit)
}

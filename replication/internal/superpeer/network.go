package superpeer

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"go.etcd.io/etcd/client/pkg/v3/transport"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/etcdserver"
	"go.etcd.io/etcd/server/v3/etcdserver/api/rafthttp"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3rpc"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/keepalive"
)

// Every URL, listener and client is made in this file.

const scheme = "http"

func urlOf(hostPort string) url.URL { return url.URL{Scheme: scheme, Host: hostPort} }

func (a address) peerURL() string { return new(urlOf(a.plus(peerOffset))).String() }

// ownerOf returns the address of the node that has a peer URL.
func ownerOf(peerURL string) address {
	parsed, err := url.Parse(peerURL)
	if err != nil {
		return address{}
	}
	port, _ := strconv.Atoi(parsed.Port())
	return address{parsed.Hostname(), port - peerOffset}
}

// port is a bound port, and the URL by which others know it.
type port struct {
	net.Listener
	url url.URL
}

// listen binds the port at an offset from own, to be known under the name host.
func listen(own address, offset int, host string, options ...transport.ListenerOption) (port, error) {
	wanted := own.plus(offset)
	if own.port == 0 {
		wanted = own.String()
	}
	listener, err := transport.NewListenerWithOpts(wanted, scheme, options...)
	if err != nil {
		if failed, ok := errors.AsType[*net.OpError](err); ok {
			err = failed.Err
		}
		return port{}, fmt.Errorf("a superpeer needs %s (the port of node.address + %d) for etcd: %w", wanted, offset, err)
	}
	if host == "" {
		host = net.IPv4zero.String()
	}
	_, bound, _ := net.SplitHostPort(listener.Addr().String())
	return port{listener, urlOf(net.JoinHostPort(host, bound))}, nil
}

func listenForClients(own address, host string) (port, error) {
	return listen(own, clientOffset, host)
}

func listenForPeers(own address, host string) (port, error) {
	// Raft's streams rely on these timeouts to notice a dead connection.
	return listen(own, peerOffset, host, transport.WithTimeout(rafthttp.ConnReadTimeout, rafthttp.ConnWriteTimeout))
}

func newClientServer(etcd *etcdserver.EtcdServer) *grpc.Server {
	return v3rpc.Server(etcd, nil, nil,
		grpc.WaitForHandlers(true), // none may outlive etcd's database
		grpc.ConnectionTimeout(5*time.Second),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: time.Minute, Timeout: 20 * time.Second}),
	)
}

func newPeerClient() *http.Client {
	return &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
}

func newEtcdClient(ctx context.Context, node address) (*clientv3.Client, error) {
	return clientv3.New(clientv3.Config{
		Context:         ctx,
		Endpoints:       []string{new(urlOf(node.plus(clientOffset))).String()},
		Logger:          zap.NewNop(),
		MaxUnaryRetries: 1,
		DialOptions:     []grpc.DialOption{grpc.WithNoProxy()},
	})
}

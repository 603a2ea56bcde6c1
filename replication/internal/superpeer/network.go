package superpeer

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/client/pkg/v3/transport"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/etcdserver"
	"go.etcd.io/etcd/server/v3/etcdserver/api/rafthttp"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3rpc"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"

	"github.com/ramkeep/ramkeep/replication/internal/hosts"
	"github.com/ramkeep/ramkeep/replication/internal/trust"
)

// Every URL, listener and client is made in this file.

// dialLimit is etcd's own limit on connecting to another member.
const dialLimit = time.Second + electionTicks*heartbeat

// network is plain, or with a node's TLS.
type network struct {
	trust *trust.Node
	hosts *hosts.Cache
}

func (n network) scheme() string {
	if n.trust == nil {
		return "http"
	}
	return "https"
}

func (n network) urlOf(hostPort string) url.URL { return url.URL{Scheme: n.scheme(), Host: hostPort} }

func (n network) peerURL(a address) string { return new(n.urlOf(a.plus(peerOffset))).String() }

// configs returns those for dialling and for listening, which are nil without TLS.
func (n network) configs() (client, server *tls.Config) {
	if n.trust == nil {
		return nil, nil
	}
	return n.trust.Client.Clone(), n.trust.Server.Clone()
}

// unbindable is a local address that no TCP socket can have: it is one for multicast. etcd makes HTTP
// transports that obey the environment's proxy settings, and begins to use them before NewServer returns.
// From this address they can send nothing, until takeOver replaces them.
const unbindable = "[ff02::1]"

// takeOver makes an etcd that has not started reach the other members as the rest of this file does.
func (n network) takeOver(etcd *etcdserver.EtcdServer, in internals) error {
	in.raft.Stop()
	if err := in.raft.Start(); err != nil {
		return err
	}
	// Start has given these two to others already, so they are changed and not replaced.
	for _, made := range []http.RoundTripper{*in.streams, *in.pipeline} {
		t, ok := made.(*http.Transport)
		if !ok {
			return wrongEtcd(fmt.Errorf("raft's messages are sent by a %T", made))
		}
		n.direct(t)
	}
	*in.requests = *in.pipeline
	for _, m := range etcd.Cluster().Members() {
		if m.ID != etcd.MemberID() {
			in.raft.AddPeer(m.ID, m.PeerURLs)
		}
	}
	return nil
}

// direct makes a transport use the node's TLS and its cache of hosts, and no proxy.
func (n network) direct(t *http.Transport) *http.Transport {
	t.Proxy = nil
	t.TLSClientConfig, _ = n.configs()
	t.DialContext = func(ctx context.Context, _, address string) (net.Conn, error) {
		ctx, cancel := context.WithTimeout(ctx, dialLimit)
		defer cancel()
		return n.hosts.DialTCP(ctx, address)
	}
	return t
}

// checkSchemes fails if the other members were recorded with TLS and this one has none, or the
// other way round. etcd would go on dialling them as it was.
func (n network) checkSchemes(etcd *etcdserver.EtcdServer, dir dataDir) error {
	for _, m := range etcd.Cluster().Members() {
		if m.ID != etcd.MemberID() && len(m.PeerURLs) > 0 && !strings.HasPrefix(m.PeerURLs[0], n.scheme()+"://") {
			return fmt.Errorf("the superpeers were set up as %s, and cannot turn TLS on or off as they are: undo the change, or stop all nodes, "+
				"remove %s on every superpeer, start all with the new settings, and run \"ramkeep metadata rebuild\"", m.PeerURLs[0], dir)
		}
	}
	return nil
}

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
func (n network) listen(own address, offset int, host string, options ...transport.ListenerOption) (port, error) {
	wanted := own.plus(offset)
	if own.port == 0 {
		wanted = own.String()
	}
	listener, err := transport.NewListenerWithOpts(wanted, "http", options...)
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
	return port{listener, n.urlOf(net.JoinHostPort(host, bound))}, nil
}

func (n network) listenForClients(own address, host string) (port, error) {
	return n.listen(own, clientOffset, host)
}

func (n network) listenForPeers(own address, host string) (port, error) {
	// Raft's streams rely on these timeouts to notice a dead connection.
	p, err := n.listen(own, peerOffset, host, transport.WithTimeout(rafthttp.ConnReadTimeout, rafthttp.ConnWriteTimeout))
	if _, config := n.configs(); err == nil && config != nil {
		p.Listener = tls.NewListener(p.Listener, config)
	}
	return p, err
}

func (n network) newClientServer(etcd *etcdserver.EtcdServer) *grpc.Server {
	_, config := n.configs()
	return v3rpc.Server(etcd, config, nil,
		grpc.WaitForHandlers(true), // none may outlive etcd's database
		grpc.ConnectionTimeout(5*time.Second),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: time.Minute, Timeout: 20 * time.Second}),
	)
}

func (n network) newPeerClient() *http.Client {
	return &http.Client{Transport: n.direct(&http.Transport{DisableKeepAlives: true})}
}

// newEtcdClient returns a client of one superpeer. Unlike a client from [clientv3.New], it does not
// wait for a connection that is refused.
func (n network) newEtcdClient(node address) (client *clientv3.Client, hangUp func(), err error) {
	security := insecure.NewCredentials()
	if config, _ := n.configs(); config != nil {
		security = credentials.NewTLS(config)
	}
	conn, err := grpc.NewClient("passthrough:///"+node.plus(clientOffset),
		grpc.WithTransportCredentials(security), grpc.WithNoProxy(), grpc.WithContextDialer(n.hosts.DialTCP))
	if err != nil {
		return nil, nil, err
	}
	client = clientv3.NewCtxClient(context.Background())
	client.Cluster = clientv3.NewClusterFromClusterClient(etcdserverpb.NewClusterClient(conn), client)
	return client, func() { _, _ = conn.Close(), client.Close() }, nil // Their errors only say that they are closed.
}

package replication

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"

	"github.com/ramkeep/ramkeep/replication/internal/kv"
	"github.com/ramkeep/ramkeep/replication/internal/superpeer"
)

// connect starts this node's share of etcd, if it has one, and follows the metadata.
func (n *Node) connect(ctx context.Context, running *sync.WaitGroup) (disconnect func(), err error) {
	o := &n.options
	var (
		server *superpeer.Server
		store  kv.Store
	)
	switch {
	case o.metadata != nil:
		store = o.metadata(n.directory.Follow)
	case o.volatile():
		store = kv.NewMemory(n.directory.Follow)
	case len(o.Etcd) > 0:
		store, err = n.dialEtcd()
	default:
		if server, err = n.startSuperpeer(ctx); err == nil {
			store, err = n.dialSuperpeers(server)
		}
	}
	if err != nil {
		return nil, err
	}
	n.directory.Connect(store)
	if server == nil {
		return func() { _ = store.Close() }, nil // It has nothing that could be lost.
	}
	n.superpeer.Store(server)
	running.Go(func() {
		defer n.superpeer.Store(nil)
		select {
		case <-server.Done():
			n.end(server.Err())
		case <-ctx.Done():
		}
	})
	return func() { _, _ = store.Close(), server.Close() }, nil // All that etcd has committed is durable.
}

func (n *Node) dialEtcd() (_ kv.Store, err error) {
	o := n.options
	options := kv.Options{Endpoints: o.Etcd, Prefix: o.EtcdPrefix, Logger: o.Logger}
	if o.EtcdCredentials != (Credentials{}) {
		if options.TLS, err = o.EtcdCredentials.TLSConfig(); err != nil {
			return nil, fmt.Errorf("for etcd: %w", err)
		}
	}
	return kv.Dial(options, n.directory.Follow)
}

// dialSuperpeers uses this node's own server, if there is one, and closes that if it fails.
func (n *Node) dialSuperpeers(own *superpeer.Server) (_ kv.Store, err error) {
	options := kv.Options{Prefix: DefaultOptions().EtcdPrefix, Discover: true, Logger: n.options.Logger}
	if n.trust != nil {
		options.TLS = n.trust.Client
	}
	if own != nil {
		options.Local = own.Client()
	} else if options.Endpoints, err = superpeer.Endpoints(n.options.Superpeers); err != nil {
		return nil, err
	}
	store, err := kv.Dial(options, n.directory.Follow)
	if err != nil && own != nil {
		_ = own.Close()
	}
	return store, err
}

// startSuperpeer returns no server if the node is not one.
func (n *Node) startSuperpeer(ctx context.Context) (*superpeer.Server, error) {
	o := n.options
	address, listed := superpeer.Listed(ctx, o.Address, o.Superpeers)
	switch {
	case o.alone():
		address = o.Address
	case !listed:
		return nil, nil
	case o.Roles&Superpeer == 0:
		return nil, fmt.Errorf("%s is among cluster.superpeers, but node.roles lacks \"superpeer\": add the role, or list another node", address)
	case o.MetadataDir == "":
		return nil, errors.New("a superpeer needs Options.MetadataDir")
	}
	if host, _, _ := net.SplitHostPort(address); o.alone() && n.anyPort {
		address = net.JoinHostPort(host, "0")
	}
	if err := discardOthersMetadata(o); err != nil {
		return nil, fmt.Errorf("remove the metadata of the node's former logs: %w", err)
	}
	n.isSuperpeer = true
	return superpeer.Start(ctx, superpeer.Config{Address: address, Superpeers: o.Superpeers, Dir: o.MetadataDir, Trust: n.trust, Logger: o.Logger, Waiting: n.waitFor})
}

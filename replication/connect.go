package replication

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/kv"
	"github.com/ramkeep/ramkeep/replication/internal/superpeer"
)

// Names that did not resolve are looked up again after a pause, which doubles from the first to the longest.
const (
	firstLookupPause   = 250 * time.Millisecond
	longestLookupPause = 8 * time.Second
)

// connect starts this node's share of etcd, if it has one, and follows the metadata. What it adds to
// running must have ended before disconnect is called, which is needed after an error too.
func (n *Node) connect(ctx context.Context, running *sync.WaitGroup) (disconnect func(), err error) {
	o := &n.options
	var store kv.Store
	switch {
	case o.metadata != nil:
		store = o.metadata(n.directory.Follow)
	case o.volatile():
		store = kv.NewMemory(n.directory.Follow)
	case len(o.Etcd) > 0:
		store, err = n.dialEtcd()
	default:
		store, err = n.joinSuperpeers(ctx, running)
	}
	n.directory.Connect(store)
	return func() {
		// Neither has anything to lose: all that etcd has committed is durable.
		if store != nil {
			_ = store.Close()
		}
		if server := n.superpeer.Swap(nil); server != nil {
			_ = server.Close()
		}
	}, err
}

func (n *Node) dialEtcd() (_ kv.Store, err error) {
	o := n.options
	options := kv.Options{
		Endpoints: o.Etcd, Prefix: o.EtcdPrefix, Hosts: n.hosts, Logger: o.Logger,
		External: true, Login: kv.Login{User: o.EtcdUser, Password: o.EtcdPassword},
	}
	if o.EtcdCredentials != (Credentials{}) {
		if options.TLS, err = o.EtcdCredentials.TLSConfig(); err != nil {
			return nil, fmt.Errorf("for etcd: %w", err)
		}
	}
	return kv.Dial(options, n.directory.Follow)
}

// joinSuperpeers starts this node's member of etcd if it is listed, and returns a Store in that etcd.
//
// While a name does not resolve, the node may be unable to tell whether it is listed. If it has been a
// superpeer, it waits. Any other node is most likely none, and one dead superpeer's name must not keep it
// from serving. So it goes ahead, and becomes a superpeer later if it turns out to be listed.
func (n *Node) joinSuperpeers(ctx context.Context, running *sync.WaitGroup) (kv.Store, error) {
	o := &n.options
	entry, doubt := superpeer.Listed(ctx, o.Address, o.Superpeers)
	canServe := o.Roles&Superpeer != 0 && o.MetadataDir != ""
	hasServed := canServe && superpeer.HasServed(o.MetadataDir)
	switch {
	case o.alone():
		entry = o.Address
	case doubt != nil && hasServed:
		entry = n.awaitEntry(ctx, doubt, func(doubt error) {
			n.waitFor(fmt.Sprintf("this node has been a superpeer, and cannot tell whether it is among cluster.superpeers, "+
				"because %v; mend the name server, or list the node exactly as its node.address, %s; if it is a superpeer "+
				"no longer, remove %s", doubt, o.Address, o.MetadataDir))
		})
	case doubt != nil && canServe:
		o.Logger.Warn("starting without etcd until it is clear whether this node is among cluster.superpeers", "reason", doubt)
		running.Go(func() { n.becomeSuperpeerLater(ctx, doubt, running) })
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}

	options := kv.Options{Prefix: DefaultOptions().EtcdPrefix, Discover: true, Hosts: n.hosts, Logger: o.Logger}
	if n.trust != nil {
		options.TLS = n.trust.Client
	}
	if entry != "" {
		server, err := n.startSuperpeer(ctx, entry, n.waitFor, running)
		if err != nil {
			return nil, err
		}
		options.Local = server.Client()
		return kv.Dial(options, n.directory.Follow)
	}
	if hasServed {
		o.Logger.Warn("this node has been a superpeer, but is not among cluster.superpeers, and so starts without etcd; "+
			"correct the list, or remove the directory if that is intended", "directory", o.MetadataDir)
	}
	endpoints, err := superpeer.Endpoints(o.Superpeers)
	if err != nil {
		return nil, err
	}
	options.Endpoints = endpoints
	return kv.Dial(options, n.directory.Follow)
}

// awaitEntry returns the node's entry among the superpeers once the names resolve. That is empty if there
// is none, or if the context has ended.
func (n *Node) awaitEntry(ctx context.Context, doubt error, tell func(doubt error)) (entry string) {
	for pause := firstLookupPause; doubt != nil; pause = min(2*pause, longestLookupPause) {
		tell(doubt)
		if event.Sleep(ctx, pause, nil) != nil {
			return ""
		}
		entry, doubt = superpeer.Listed(ctx, n.options.Address, n.options.Superpeers)
	}
	return entry
}

func (n *Node) becomeSuperpeerLater(ctx context.Context, doubt error, running *sync.WaitGroup) {
	entry := n.awaitEntry(ctx, doubt, func(error) {})
	if entry == "" {
		return
	}
	tell := func(reason string) { n.options.Logger.Info("not a working superpeer yet", "reason", reason) }
	if _, err := n.startSuperpeer(ctx, entry, tell, running); err != nil {
		n.end(err)
	}
}

// startSuperpeer returns once the node is a voting member of etcd. If that stops by itself, so does the node.
func (n *Node) startSuperpeer(
	ctx context.Context, address string, waiting func(reason string), running *sync.WaitGroup,
) (*superpeer.Server, error) {
	o := n.options
	switch {
	case o.Roles&Superpeer == 0:
		return nil, fmt.Errorf("%s is among cluster.superpeers, but node.roles lacks \"superpeer\": "+
			"add the role, or list another node", address)
	case o.MetadataDir == "":
		return nil, errors.New("a superpeer needs Options.MetadataDir")
	}
	if host, _, _ := net.SplitHostPort(address); o.alone() && n.anyPort {
		address = net.JoinHostPort(host, "0")
	}
	if err := discardOthersMetadata(o); err != nil {
		return nil, fmt.Errorf("remove the metadata of the node's former logs: %w", err)
	}
	n.isSuperpeer.Store(true)
	server, err := superpeer.Start(ctx, superpeer.Config{
		Address: address, Superpeers: o.Superpeers, Dir: o.MetadataDir,
		Trust: n.trust, Hosts: n.hosts, Logger: o.Logger, Waiting: waiting,
		Indispensable: func() bool { return n.mustStayForExport(ctx) },
	})
	if err != nil {
		return nil, err
	}
	n.superpeer.Store(server)
	running.Go(func() {
		select {
		case <-server.Done():
			n.end(server.Err())
		case <-ctx.Done():
		}
	})
	return server, nil
}

// learnHosts looks up the hosts of all nodes ahead of need, so that a failover can do without the name server.
func (n *Node) learnHosts(ctx context.Context) {
	const again = time.Minute
	var learned *directory.Roster
	for due := time.Now(); ctx.Err() == nil; {
		changed, roster := n.directory.Changed(), n.directory.State().Roster
		overdue := !time.Now().Before(due)
		if overdue {
			due = time.Now().Add(again)
		}
		if overdue || roster != learned {
			for _, m := range roster.Members() {
				if overdue || learned.Member(m.ID) != m || roster.Up(m.ID) && !learned.Up(m.ID) {
					n.hosts.Learn(m.Address)
					n.hosts.Learn(m.PeerAddress)
				}
			}
			learned = roster
		}
		_ = event.Sleep(ctx, time.Until(due), changed) // The loop looks at the context.
	}
}

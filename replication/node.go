// Package replication runs a ramkeep node. As a master it keeps zones of chunks in RAM,
// as a backup it logs the changes to other nodes' zones, and as a superpeer it keeps the
// cluster's metadata. A node alone is a cluster of one, and its own backup.
//
// Package app builds a node from a config file.
package replication

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/logqueue"
	"github.com/ramkeep/ramkeep/replication/internal/backup"
	"github.com/ramkeep/ramkeep/replication/internal/coordinator"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/hosts"
	"github.com/ramkeep/ramkeep/replication/internal/links"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/owner"
	"github.com/ramkeep/ramkeep/replication/internal/peer"
	"github.com/ramkeep/ramkeep/replication/internal/route"
	"github.com/ramkeep/ramkeep/replication/internal/superpeer"
	"github.com/ramkeep/ramkeep/replication/internal/trust"
	"github.com/ramkeep/ramkeep/replication/internal/watchdog"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// Node is a running node.
type Node struct {
	options Options
	store   Store
	// anyPort says that PeerAddress asked for any free port.
	anyPort     bool
	isSuperpeer atomic.Bool
	// trust is nil without TLS.
	trust *trust.Node
	// hosts finds other nodes while the name server fails. onIP says that the transport uses IP addresses.
	hosts *hosts.Cache
	onIP  bool
	// superpeer is this node's member of etcd, while it runs.
	superpeer atomic.Pointer[superpeer.Server]

	directory   *directory.Directory
	lease       *directory.Lease
	links       *links.Links
	master      *master.Master
	owner       *owner.Owner
	backup      *backup.Backup
	coordinator *coordinator.Coordinator
	server      *peer.Server
	watchdog    *watchdog.Watchdog
	// untidy rings when some replica may have become needless.
	untidy event.Bell

	// cluster is the one that the node answers for.
	cluster atomic.Uint64
	// obstacle points to nil while the node is a part of its cluster.
	obstacle atomic.Pointer[error]
	// connected is closed once the directory can be used, and ready once the node serves.
	connected, ready chan struct{}
	// life ends, with the reason, when the node stops or cannot go on.
	life  context.Context
	end   context.CancelCauseFunc
	ended chan struct{}
	close func() error
}

// Start starts a node, and returns at once. The node then joins its cluster and recovers
// its zones: see [Node.Ready]. The context bounds only this call.
func Start(ctx context.Context, options Options) (_ *Node, err error) {
	options = options.withDefaults()
	if err := options.validate(); err != nil {
		return nil, err
	}
	var flushLog func()
	options.Logger, flushLog = logqueue.Wrap(options.Logger)
	defer flushLog()

	n := &Node{options: options, untidy: event.NewBell(), connected: make(chan struct{}), ready: make(chan struct{}), ended: make(chan struct{})}
	id, err := loadIdentity(options)
	if err != nil {
		return nil, err
	}
	n.hosts = hosts.NewCache()
	transport := n.hosts.Wrap(options.Transport)
	n.options.Transport = transport
	if options.Credentials != (Credentials{}) {
		if n.trust, err = options.Credentials.files().LoadNode(options.Logger, options.Address, options.PeerAddress); err != nil {
			return nil, err
		}
		n.options.Transport = n.trust.Secure(transport)
	}
	if n.backup, err = backup.New(options.Log, options.Logger); err != nil {
		return nil, err
	}
	listener, err := n.options.Transport.Listen(ctx, options.PeerAddress)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("listen for peers: %w", err), n.backup.Close())
	}
	n.onIP = transport.OnIP()
	n.anyPort = strings.HasSuffix(options.PeerAddress, ":0")
	n.options.PeerAddress = advertised(options.PeerAddress, listener.Addr())
	n.options.Address = cmp.Or(options.Address, n.options.PeerAddress)
	n.cluster.Store(id.Cluster)
	n.setObstacle(errors.New("the node is starting"))
	n.life, n.end = context.WithCancelCause(context.Background())
	n.server = peer.Serve(listener, n.identity, n.assemble(), options.Logger)
	n.links.Loop = n.server.Loop()

	stopWatchdog := n.startWatchdog()
	n.close = sync.OnceValue(func() error {
		defer flushLog()
		defer stopWatchdog() // A stop that hangs is logged too.
		return n.shutDown()
	})
	go func() {
		defer close(n.ended)
		n.run(id)
	}()
	return n, nil
}

// assemble makes the node's parts, and returns what they offer to other nodes.
func (n *Node) assemble() peer.Handlers {
	o := n.options
	n.directory, n.lease = directory.New(n.observe), directory.NewLease()
	n.links = links.New(o.Transport, n.directory, o.Log.ID(), o.Lease)
	n.master = master.New(master.Config{
		ZoneSize: o.Log.Options().ZoneSize, MinReplicas: o.MinReplicas, MemoryLimit: o.MemoryLimit,
		Leased: n.lease.Held, LogsGone: n.logsGone,
	})
	n.owner = owner.New(owner.Config{
		Master: n.master, Backup: n.backup, Directory: n.directory, Links: n.links, Placer: o.Placer, Logger: o.Logger,
		ZoneSize: o.Log.Options().ZoneSize, MemoryLimit: o.MemoryLimit, CopyRate: o.CopyRate,
		Replicas: o.Replicas, MinReplicas: o.MinReplicas, Async: o.Durability == Async,
		Lease: o.Lease, Patience: o.RequestTimeout, ReplaceAfter: o.ReplaceAfter,
	})
	n.coordinator = coordinator.New(n.directory, o.Lease, o.ReplaceAfter, o.Logger)
	n.watchdog = n.newWatchdog()
	n.store.router = &route.Router{
		Master: n.master, Owner: n.owner, Directory: n.directory, Links: n.links,
		Patience: o.RequestTimeout, Async: o.Durability == Async, Joined: n.joined,
	}

	handlers := peer.Handlers{}
	n.backup.Serve(handlers)
	n.owner.Serve(handlers)
	n.store.router.Serve(handlers)
	reportCall.Serve(handlers, n.report)
	return handlers
}

func (n *Node) observe(change directory.Change) {
	n.owner.Observe(change)
	n.links.Observe(change)
	n.coordinator.Observe(change)
	n.untidy.Ring()
	if err := change.After.Readable(); err != nil && change.Before.Readable() == nil {
		n.options.Logger.Error("no zone can fail over for now", "error", err)
	}
}

func (n *Node) identity() wire.Identity {
	return wire.Identity{Cluster: n.cluster.Load(), Store: n.options.Log.ID()}
}

func (n *Node) setObstacle(err error) { n.obstacle.Store(&err) }

func (n *Node) joined() error {
	if n.life.Err() != nil {
		return context.Cause(n.life)
	}
	return *n.obstacle.Load()
}

// Ready returns once the node has joined its cluster, and has recovered the zones that it
// had and that no other node has taken. That may take a majority of the superpeers to
// start. It fails if the cluster refuses the node.
func (n *Node) Ready(ctx context.Context) error {
	select {
	case <-n.ready:
		return nil
	case <-n.life.Done():
		return context.Cause(n.life)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Done returns a channel that is closed when the node is closed, or cannot go on. Then
// [Node.Err] has the reason.
func (n *Node) Done() <-chan struct{} { return n.life.Done() }

// Err returns nil if the node can serve, and otherwise why not. An error that will pass
// by itself wraps [core.ErrUnavailable].
func (n *Node) Err() error {
	err := n.joined()
	select {
	case <-n.life.Done():
		return err
	case <-n.ready:
	default:
		err = cmp.Or(err, errors.New("the node is recovering its zones"))
	}
	if stall := n.watchdog.Stall(); stall != nil && stall.Cause != watchdog.InCluster {
		err = stallError(stall)
	}
	if err == nil && !n.lease.Held() {
		err = errors.New("the node cannot reach a majority of the superpeers (or etcd)")
	}
	if err != nil {
		return fmt.Errorf("%w: %w", core.ErrUnavailable, err)
	}
	return n.failedAlone()
}

// Durability says when this node acknowledges a write.
func (n *Node) Durability() Durability { return n.options.Durability }

// Address returns the node's name in the cluster.
func (n *Node) Address() string { return n.options.Address }

// Store returns the cluster's chunks.
func (n *Node) Store() *Store { return &n.store }

// Close makes the node's writes durable, leaves its zones to the other nodes, and frees
// its RAM. It does not close the log. Closing again returns the same result.
func (n *Node) Close() error { return n.close() }

func (n *Node) shutDown() error {
	n.master.Close()
	err := n.flush()
	n.owner.Close()
	n.end(core.ErrClosed)
	<-n.ended
	n.links.Close()
	return errors.Join(err, n.server.Close(), n.backup.Close())
}

func (n *Node) flush() error {
	ctx, deadline := context.Background(), time.Now().Add(n.options.RequestTimeout)
	if n.options.Durability == Async {
		return n.master.Sync(ctx, deadline)
	}
	// Nobody was told that these writes are safe, and their backups may be stopping too.
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	if err := n.master.Sync(ctx, deadline); err != nil && n.options.Log.Err() != nil {
		return err
	}
	return nil
}

package replication

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication/internal/kv"
	"github.com/ramkeep/ramkeep/replication/internal/replica"
)

// Durability says when a write is acknowledged.
type Durability int

const (
	// Sync acknowledges a write once it is on the disk of every backup that is in
	// sync, and lets no read return what could still be lost.
	Sync Durability = iota
	// Async acknowledges at once. A crash may cost the last flush interval and
	// what was in flight; a prefix of each zone's writes survives.
	Async
)

// Roles is a set of the things that a node does.
type Roles uint8

const (
	// Master keeps chunks in RAM.
	Master Roles = 1 << iota
	// Backup logs the chunks of masters.
	Backup
	// Superpeer keeps the metadata and coordinates recovery. It applies only if the node
	// is among [Options.Superpeers], or there are none.
	Superpeer
)

// MaxReplicas is the most backups that a zone can have.
const MaxReplicas = replica.MaxReplicas

// Options configure a [Node]. Log, Transport and PeerAddress are required. Any other
// field that is zero stands for its value in [DefaultOptions].
type Options struct {
	_ struct{}

	// Log holds the node's replicas and its identity. It must stay open until the
	// node is closed.
	Log *chunklog.Log
	// Transport and PeerAddress say where other nodes reach this one.
	Transport   core.Transport
	PeerAddress string
	// Address is the node's name in the cluster, and where its clients connect. A
	// superpeer takes the TCP ports 3 and 4 above it, or any, if it is alone and
	// PeerAddress has port 0. The default is PeerAddress.
	Address string
	Rack    string
	Roles   Roles

	// Superpeers are their Addresses, the same on all nodes. Without them or Etcd, the
	// node is the only superpeer.
	Superpeers []string
	// Etcd are the endpoints of an etcd that takes the place of superpeers, and
	// EtcdPrefix precedes the cluster's keys in it.
	Etcd       []string
	EtcdPrefix string
	// MetadataDir is where a superpeer keeps the metadata. A node alone may go without.
	// It then works them out from its log at each start, and no other node can join it.
	MetadataDir string

	// Placer picks the backups of zones. Only a node that stays alone can do without.
	Placer core.ReplicaPlacer
	// Replicas is how many backups each zone of this master should have. Writes are
	// refused while fewer than MinReplicas are in sync. That is by default 1 for a node
	// without Superpeers or Etcd, and otherwise 2, but not above Replicas.
	Replicas, MinReplicas int
	Durability            Durability

	// Lease is how long a node may be silent before it counts as dead, in whole seconds.
	Lease time.Duration
	// RequestTimeout is how long a call waits for a zone or its backups to come back.
	RequestTimeout time.Duration
	// ReplaceAfter is how long a backup may be away before another takes its place.
	ReplaceAfter time.Duration
	// CopyRate is the most bytes a second with which a master fills replicas.
	CopyRate int64
	// MemoryLimit is the RAM for chunks beyond which a master refuses writes with
	// [core.ErrNoMemory], and leaves zones to others. Zero is no limit but the system's.
	MemoryLimit int64

	// Credentials make nodes, superpeers included, speak mutual TLS. All nodes need them, or none.
	// Whoever has a certificate from their CA that is good for a server counts as a node.
	Credentials Credentials
	// EtcdCredentials are for an external etcd. With them, all its endpoints speak TLS.
	EtcdCredentials Credentials
	// EtcdUser and EtcdPassword log in to an external etcd. A URL in Etcd may have them instead.
	EtcdUser, EtcdPassword string

	// Warnings are shown with this node in [Status]. They tell of a set-up that keeps fewer promises
	// than users expect, such as logs on a file system in RAM.
	Warnings []string

	// Logger is told what happens in the cluster. The default discards. The node never waits for it:
	// records pass through the queue of package core/logqueue, which [Node.Close] flushes. Use that
	// package on the logger of Log too, or a stuck destination can hold up the logs.
	Logger *slog.Logger

	// metadata takes the place of Etcd in a simulated cluster.
	metadata func(follow func(kv.Update)) kv.Store
}

// DefaultOptions returns the values that zero fields stand for.
func DefaultOptions() Options {
	return Options{
		Roles: Master | Backup | Superpeer, EtcdPrefix: "/ramkeep/", Replicas: 3,
		Lease: 2 * time.Second, RequestTimeout: 4 * time.Second, ReplaceAfter: 10 * time.Second, CopyRate: 128 << 20,
		Logger: slog.New(slog.DiscardHandler),
	}
}

func (o Options) alone() bool { return len(o.Superpeers) == 0 && len(o.Etcd) == 0 }

// volatile reports whether the metadata end with the process.
func (o Options) volatile() bool { return o.alone() && o.MetadataDir == "" }

func (o Options) withDefaults() Options {
	d := DefaultOptions()
	o.Roles, o.EtcdPrefix, o.Logger = cmp.Or(o.Roles, d.Roles), cmp.Or(o.EtcdPrefix, d.EtcdPrefix), cmp.Or(o.Logger, d.Logger)
	o.Lease, o.RequestTimeout = cmp.Or(o.Lease, d.Lease), cmp.Or(o.RequestTimeout, d.RequestTimeout)
	o.ReplaceAfter, o.CopyRate = cmp.Or(o.ReplaceAfter, d.ReplaceAfter), cmp.Or(o.CopyRate, d.CopyRate)
	if o.Replicas = cmp.Or(o.Replicas, d.Replicas); o.alone() {
		o.MinReplicas = cmp.Or(o.MinReplicas, 1)
	}
	o.MinReplicas = cmp.Or(o.MinReplicas, min(2, o.Replicas))
	return o
}

func (o Options) validate() error {
	switch {
	case o.Log == nil || o.Transport == nil:
		return errors.New("a node needs Options.Log and Options.Transport")
	case o.Placer == nil && !o.volatile():
		return errors.New("a node that can have company needs Options.Placer; package placement has some")
	case o.Durability != Sync && o.Durability != Async:
		return errors.New("Options.Durability must be Sync or Async")
	case o.Roles&^(Master|Backup|Superpeer) != 0:
		return errors.New("Options.Roles may only have Master, Backup and Superpeer")
	case o.alone() && o.Roles&Superpeer == 0:
		return errors.New("a node that is no superpeer needs Options.Superpeers or Options.Etcd")
	case len(o.Superpeers) > 0 && len(o.Etcd) > 0:
		return errors.New("give Options.Superpeers or Options.Etcd, not both")
	case (o.EtcdUser == "") != (o.EtcdPassword == ""):
		return errors.New("give both Options.EtcdUser and Options.EtcdPassword, or neither")
	case o.MinReplicas < 1 || o.MinReplicas > o.Replicas || o.Replicas > MaxReplicas:
		return fmt.Errorf("Options.Replicas must be from 1 to %d, and Options.MinReplicas from 1 to that", MaxReplicas)
	case len(o.Rack) > 128: // The history of all nodes is one record in etcd.
		return errors.New("Options.Rack may have at most 128 bytes")
	case o.Lease < time.Second || o.Lease%time.Second != 0:
		return errors.New("Options.Lease must be a whole number of seconds")
	case o.RequestTimeout < 0 || o.ReplaceAfter < 0 || o.CopyRate < 0 || o.MemoryLimit < 0:
		return errors.New("no duration, rate or limit in Options may be negative")
	default:
		return nil
	}
}

// Package replication runs a ramkeep node: a master that keeps chunks in RAM, and
// a backup server that logs every change to them. The node is its own backup. Its
// master reaches its backup server over a [core.Transport].
//
// Package app builds a node from a config file.
package replication

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/replication/internal/master"
	"github.com/ramkeep/ramkeep/replication/internal/stream"
)

// Durability says when a write is acknowledged.
type Durability int

const (
	// Sync acknowledges a write once it is on the backup's disk, and lets no
	// read return what could still be lost.
	Sync Durability = iota
	// Async acknowledges at once. A crash may cost the last flush interval and
	// what was in flight; a prefix of each zone's writes survives.
	Async
)

// Options configure a [Node].
type Options struct {
	// ID is the creator in the IDs of the node's chunks, and must be the same at
	// each start. The default is 1.
	ID core.NodeID
	// Log is where the backup server stores, and where the master recovers from.
	// It must stay open until the node is closed.
	Log *chunklog.Log
	// Transport and PeerAddress say where the backup server listens.
	Transport   core.Transport
	PeerAddress string
	Durability  Durability
	// Logger is told of peers that misbehave. The default discards.
	Logger *slog.Logger
}

// Node is a running node.
type Node struct {
	store  Store
	backup *BackupServer
	close  func() error
}

// Start recovers the node's chunks from its log into RAM, all zones in parallel,
// and returns when the node serves. The context bounds only this call.
func Start(ctx context.Context, options Options) (*Node, error) {
	switch {
	case options.Log == nil || options.Transport == nil:
		return nil, errors.New("a node needs Options.Log and Options.Transport")
	case options.Durability != Sync && options.Durability != Async:
		return nil, errors.New("Options.Durability must be Sync or Async")
	}
	listener, err := options.Transport.Listen(ctx, options.PeerAddress)
	if err != nil {
		return nil, fmt.Errorf("listen for peers: %w", err)
	}
	n := &Node{backup: ServeBackup(listener, options.Log, options.Logger)}
	n.store.durability = options.Durability
	if n.store.backup, err = stream.Dial(ctx, options.Transport, listener.Addr().String()); err != nil {
		return nil, errors.Join(err, n.backup.Close())
	}
	if n.store.master, err = master.Recover(ctx, cmp.Or(options.ID, 1), options.Log, n.store.backup); err != nil {
		n.store.backup.Close()
		return nil, errors.Join(fmt.Errorf("recover: %w", err), n.backup.Close())
	}
	n.close = sync.OnceValue(n.shutDown)
	return n, nil
}

// Store returns the node's chunks.
func (n *Node) Store() *Store { return &n.store }

// Close makes all writes durable, stops the node and frees its RAM. It does not
// close the log. Closing again returns the same result.
func (n *Node) Close() error { return n.close() }

func (n *Node) shutDown() error {
	n.store.master.Close()
	err := n.store.Sync(context.Background())
	n.store.backup.Close()
	return errors.Join(err, n.backup.Close())
}

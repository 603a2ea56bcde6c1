// Package app runs ramkeep: as a command line with [Main], or as a node inside
// another program with [Start].
//
// Both take fx options. [ConfigFile], [Set] and [Logger] set the node up, and
// [Device], [Selector], [Transport] and [Placer] add plug-ins for the config to choose from.
//
// A program's own fx options work too. They can ask for the node's
// *replication.Store and *slog.Logger. Their start hooks run after recovery and
// before the first client is answered, and their stop hooks after the last
// client and before the last flush. Start hooks get the context of [Start], and stop
// hooks have no deadline. fx.Shutdowner fails: it is the program that closes a node.
package app

import (
	"context"
	"os"

	"go.uber.org/fx"

	"github.com/ramkeep/ramkeep/app/internal/cli"
	"github.com/ramkeep/ramkeep/app/internal/wiring"
	"github.com/ramkeep/ramkeep/replication"
)

// Main runs the command line in [os.Args] and exits the process, with status 0
// for success, 1 for a failure, and 2 for a wrong command line or config.
// --config and --set win over [ConfigFile] and [Set].
func Main(options ...fx.Option) {
	os.Exit(cli.Main(options...))
}

// Node is a node that runs inside this program.
type Node struct {
	running *wiring.Node
}

// Start returns a node once it has joined its cluster and recovered its chunks, however
// long that takes. Superpeers wait for each other, so start them side by side. The context
// bounds only this call. If Start fails, it has released all that it took.
//
// It reads no config file but the one that [ConfigFile] names, and leaves
// signals to the program. One whose log goes to a pipe on standard error should handle
// SIGPIPE, or else Go ends the process when the pipe's reader has gone.
func Start(ctx context.Context, options ...fx.Option) (*Node, error) {
	running, err := wiring.Start(ctx, wiring.Inputs{}, options...)
	if err != nil {
		return nil, err
	}
	return &Node{running: running}, nil
}

// Store returns the cluster's chunks, reached without a client connection.
func (n *Node) Store() *replication.Store { return n.running.Store() }

// Cluster returns the running node, for the cluster's status, moving zones, and learning
// that the node cannot go on. Close it with [Node.Close].
func (n *Node) Cluster() *replication.Node { return n.running.Node }

// Address returns the "host:port" at which clients connect. If node.address has
// port 0, it tells which port was picked.
func (n *Node) Address() string { return n.running.Address }

// AdminAddress returns that of the status page and the metrics, likewise.
func (n *Node) AdminAddress() string { return n.running.AdminAddress }

// Close disconnects the clients, flushes the logs, and releases the data
// directory and the ports. Later calls return the result of the first.
func (n *Node) Close() error { return n.running.Close() }

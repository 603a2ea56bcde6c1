// Package links keeps a node's connections to the other nodes, and ends those to a
// process as soon as its lease has.
package links

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication/internal/directory"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/peer"
	"github.com/ramkeep/ramkeep/replication/internal/stream"
)

var errDown = errors.New("it is down")

// Links is safe for concurrent use.
type Links struct {
	// Loop leads to this node. It must be set before the first stream.
	Loop core.Transport

	transport core.Transport
	directory *directory.Directory
	// store is this node's.
	store uint64
	// lease is the measure of how long a node may be silent.
	lease   time.Duration
	closing sync.WaitGroup

	mu     sync.Mutex
	links  map[directory.Process]*Link
	closed bool
}

// Link is the connections to one process.
type Link struct {
	*peer.Client
	links  *Links
	target peer.Target
	life   context.Context
	end    context.CancelFunc

	// dialing guards the rest.
	dialing event.Slots
	stream  *stream.Stream
	failure error
	failed  time.Time
}

// New returns links that connect when they are first used.
func New(transport core.Transport, d *directory.Directory, store uint64, lease time.Duration) *Links {
	return &Links{transport: transport, directory: d, store: store, lease: lease, links: map[directory.Process]*Link{}}
}

// To returns the link to a node's current process. Its error wraps [peer.ErrUnreached].
func (l *Links) To(node core.NodeID) (*Link, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	state := l.directory.State()
	process, up := state.Process(node)
	if !up || l.closed {
		return nil, fmt.Errorf("%w at %s: %w", peer.ErrUnreached, state.Address(node), errDown)
	}
	link := l.links[process]
	if link == nil {
		link = &Link{links: l, target: state.Target(node), dialing: make(event.Slots, 1)}
		link.Client = peer.NewClient(l.transport, link.target, 2*l.lease)
		link.life, link.end = context.WithCancel(context.Background())
		l.links[process] = link
	}
	return link, nil
}

// Observe closes the links to processes that are gone. It does not block.
func (l *Links) Observe(change directory.Change) {
	if change.Before.Roster == change.After.Roster {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for process, link := range l.links {
		if !change.After.Runs(process) && !link.isLocal() {
			delete(l.links, process)
			l.closing.Go(link.close)
		}
	}
}

// Close ends all connections.
func (l *Links) Close() {
	l.mu.Lock()
	l.closed = true
	for process, link := range l.links {
		delete(l.links, process)
		l.closing.Go(link.close)
	}
	l.mu.Unlock()
	l.closing.Wait()
}

func (k *Link) isLocal() bool { return k.target.Store == k.links.store }

// Stream returns the stream to the process, and dials if there is none that works.
// Those who wait for a try that fails share its error.
func (k *Link) Stream(ctx context.Context) (*stream.Stream, error) {
	asked := time.Now()
	if err := k.dialing.Take(ctx); err != nil {
		return nil, err
	}
	defer k.dialing.Release()
	switch {
	case k.stream != nil && k.stream.Err() == nil:
		return k.stream, nil
	case k.life.Err() != nil:
		return nil, fmt.Errorf("backup %s: %w", k.target.Address, errDown)
	case k.failure != nil && k.failed.After(asked):
		return nil, k.failure
	case k.stream != nil:
		k.stream.Break(errDown)
	}
	transport, limits := k.links.transport, stream.Limits{Silence: k.links.lease, Slow: k.links.lease * 3 / 2}
	if k.isLocal() {
		transport, limits.Silence = k.links.Loop, 0
	}
	k.stream, k.failure = stream.Dial(k.life, transport, k.target, k.links.lease, limits)
	k.failed = time.Now()
	return k.stream, k.failure
}

func (k *Link) close() {
	k.end()
	k.Close()
	_ = k.dialing.Take(context.Background()) // A dial has just been cancelled.
	defer k.dialing.Release()
	if k.stream != nil {
		k.stream.Break(errDown)
	}
}

//go:build linux

package clustertest

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ramkeep/ramkeep/core"
)

const (
	// Each master gets its chunks in shares. Those with ballast are enough to begin a second zone.
	ballastSize   = 32 << 10
	ballastShares = 3
	ballastShare  = 12

	floodBatch = ballastShare

	smallSize = 200
	// passingChunks is how many of the newest chunks the clients fight over.
	passingChunks  = 12
	clientsPerNode = 2
	quietShare     = 3
)

// load is the clients of a cluster. They run until the test ends, and then their history is
// checked.
type load struct {
	*cluster
	*recorder
	// These chunks are never deleted. Anchors are written often, to show a stale read. The others
	// are written seldom, so that a lost write stays lost until it is noticed.
	anchors, quiet, ballast []core.ChunkID
	// keys are those of the Redis commands.
	keys *keyPool

	clients sync.WaitGroup
	// flooded counts the bytes that floods have written.
	flooded atomic.Int64

	poolMu sync.Mutex
	// passing has the newest IDs that clients have created, deleted ones too.
	passing []core.ChunkID
}

// startLoad returns once the chunks are replicated, and the clients have had success.
func startLoad(c *cluster) *load {
	c.t.Helper()
	l := &load{cluster: c, recorder: newRecorder(c.t), keys: newKeyPool()}
	for i, n := range shuffled(c.random, c.having("master")) {
		l.fill(n, i < unlessRace(3, 1))
	}
	for _, n := range c.nodes {
		for range clientsPerNode {
			random := rand.New(rand.NewPCG(c.random.Uint64(), 0))
			l.clients.Go(func() { l.client(c.t.Context(), n, random) })
		}
		random := rand.New(rand.NewPCG(c.random.Uint64(), 0))
		l.clients.Go(func() { l.redisClient(c.t.Context(), n, random) })
	}
	c.t.Cleanup(l.finish)
	l.progress(c.nodes[0]) // The first Redis command makes the partitions.
	c.heal()
	return l
}

func (l *load) fill(master *node, withBallast bool) {
	add := func(ids *[]core.ChunkID, count, size int) {
		for range count {
			*ids = append(*ids, l.insist(master, request{verb: create, size: size})[0].id)
		}
	}
	for range ballastShares {
		if withBallast {
			add(&l.ballast, ballastShare, ballastSize)
		}
		add(&l.quiet, quietShare, smallSize)
		add(&l.anchors, 1, smallSize)
	}
}

func (l *load) client(ctx context.Context, n *node, random *rand.Rand) {
	c := &conn{node: n}
	defer c.close()
	for ctx.Err() == nil {
		if operations, err := l.do(c, l.choose(random)); err == nil && operations[0].verb == create {
			l.poolMu.Lock()
			l.passing = append(l.passing[max(len(l.passing)+1-passingChunks, 0):], operations[0].id)
			l.poolMu.Unlock()
		}
		rest(random)
	}
}

// rest is a client's pause between two requests, which leaves the cores to the nodes.
func rest(random *rand.Rand) {
	longest := unlessRace(160*time.Millisecond, 600*time.Millisecond)
	time.Sleep(time.Duration(random.Int64N(int64(longest))))
}

func (l *load) choose(random *rand.Rand) request {
	l.poolMu.Lock()
	defer l.poolMu.Unlock()
	one := func(from []core.ChunkID) []core.ChunkID { return []core.ChunkID{pick(random, from)} }
	readOrWrite, size := pick(random, []verb{get, put}), random.IntN(2*smallSize)
	switch dice := random.IntN(100); {
	case dice < 12 || len(l.passing) == 0:
		return request{create, nil, size}
	case dice < 28:
		return request{del, one(l.passing), 0}
	case dice < 50:
		return request{readOrWrite, one(l.passing), size}
	case dice < 52:
		return request{readOrWrite, one(l.ballast), ballastSize}
	case dice < 60:
		return request{readOrWrite, one(l.quiet), size}
	case dice < 70: // Mostly of two masters.
		return request{readOrWrite, shuffled(random, l.anchors)[:2], size}
	default:
		return request{readOrWrite, one(l.anchors), size}
	}
}

// once makes a request on a new connection.
func (l *load) once(via *node, req request) ([]operation, error) {
	c := &conn{node: via}
	defer c.close()
	return l.do(c, req)
}

// insist repeats a request until it gets no error.
func (l *load) insist(via *node, req request) (operations []operation) {
	l.t.Helper()
	l.await(string(req.verb)+" via "+via.address, func() (err error) {
		operations, err = l.once(via, req)
		return err
	})
	return operations
}

// flood overwrites ballast through a node without a pause, until the returned function is
// called.
func (l *load) flood(via *node) (stop func()) {
	ctx, cancel := context.WithCancel(l.t.Context())
	ended := make(chan struct{})
	batches := slices.Collect(slices.Chunk(l.ballast, floodBatch))
	random := rand.New(rand.NewPCG(l.random.Uint64(), 0))
	l.clients.Go(func() {
		defer close(ended)
		c := &conn{node: via}
		defer c.close()
		for ctx.Err() == nil {
			if _, err := l.do(c, request{put, pick(random, batches), ballastSize}); err != nil {
				time.Sleep(pollInterval)
			} else {
				l.flooded.Add(floodBatch * ballastSize)
			}
		}
	})
	return func() {
		cancel()
		<-ended
	}
}

package kv

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// probeEvery bounds how long a dead server goes unnoticed, for its watch is merely
// silent. A node that renews a lease reads more often than this, and needs no probes.
const probeEvery = 450 * time.Millisecond

// reading is what a linearizable read tells of etcd.
type reading struct {
	at      point
	cluster uint64
	term    uint64
}

// reads lets callers share linearizable reads.
type reads struct {
	asked chan struct{}
	last  atomic.Pointer[time.Time] // when a read was last answered

	mu   sync.Mutex
	next *sharedRead // not sent yet, so it will see all that is committed now
}

type sharedRead struct {
	done chan struct{}
	at   point
	err  error
}

func (e *etcd) Sync(ctx context.Context) error {
	target, err := e.present(ctx)
	if err == nil {
		err = e.catchUp(ctx, target)
	}
	if err != nil {
		return fmt.Errorf("reading from etcd: %w", err)
	}
	return nil
}

// present returns a point that includes all that was committed before the call.
func (e *etcd) present(ctx context.Context) (point, error) {
	if ctx.Err() != nil {
		return point{}, e.interrupted(ctx)
	}
	e.reads.mu.Lock()
	if e.reads.next == nil {
		e.reads.next = &sharedRead{done: make(chan struct{})}
		select {
		case e.reads.asked <- struct{}{}:
		default:
		}
	}
	shared := e.reads.next
	e.reads.mu.Unlock()

	select {
	case <-shared.done:
		return shared.at, shared.err
	case <-ctx.Done():
		return point{}, e.interrupted(ctx)
	case <-e.life.Done():
		return point{}, errClosed
	}
}

// serveReads makes the shared reads, one at a time.
func (e *etcd) serveReads(probe bool) {
	quiet := time.NewTimer(probeEvery)
	defer quiet.Stop()
	var due <-chan time.Time
	if probe {
		due = quiet.C
	}
	for {
		select {
		case <-e.reads.asked:
		case <-due:
			if last := e.reads.last.Load(); last != nil && time.Since(*last) < probeEvery {
				quiet.Reset(probeEvery - time.Since(*last))
				continue
			}
		case <-e.life.Done():
			return
		}
		e.reads.mu.Lock()
		shared := e.reads.next
		e.reads.next = nil
		e.reads.mu.Unlock()

		read, err := call(e.life, e, readPace, e.readAt)
		if shared != nil {
			if e.life.Err() != nil {
				err = errClosed
			}
			shared.at, shared.err = read.at, err
			close(shared.done)
		}
		quiet.Reset(probeEvery)
	}
}

// readAt makes the cheapest linearizable read. Any key would do.
func (e *etcd) readAt(ctx context.Context, client *clientv3.Client) (reading, error) {
	before := e.history.latest()
	response, err := client.Get(ctx, e.prefix+"\x00", clientv3.WithCountOnly())
	if err != nil {
		return reading{}, err
	}
	e.reads.last.Store(new(time.Now()))
	header := response.Header
	return reading{at: e.observe(before, header), cluster: header.GetClusterId(), term: header.GetRaftTerm()}, nil
}

func (e *etcd) observe(before point, header *etcdserverpb.ResponseHeader) point {
	at, replaced := e.history.observe(before, header.GetClusterId(), header.GetRevision())
	if replaced {
		e.logger.Warn("etcd has been replaced by another, or has lost data: following what it holds now",
			"revision", at.revision, "revision_before", before.revision)
	}
	return at
}

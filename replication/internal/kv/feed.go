package kv

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/metadata"

	"github.com/ramkeep/ramkeep/replication/internal/event"
)

const (
	// pageKeys is large, because etcd counts all remaining keys for every page.
	pageKeys = 10_000
	// nudgeEvery repeats a progress request: etcd drops those of a watch that lags.
	// The wait doubles up to longestPause, as does that after a watch or a listing which fails at once.
	nudgeEvery   = 20 * time.Millisecond
	longestPause = 640 * time.Millisecond
	// stuckAfter gives up on a watch that lags and says nothing.
	stuckAfter = 5 * time.Second
)

var (
	errReplaced = errors.New("etcd was replaced")
	errForeign  = errors.New("the server belongs to another etcd")
	errStuck    = errors.New("the watch is stuck")
	errEnded    = errors.New("the watch has ended")
)

// feed is the one caller of the follower.
func (e *etcd) feed() {
	var pace pacer
	for e.life.Err() == nil {
		listed, err := e.list()
		for err == nil {
			err = e.watchCurrent(listed.cluster, &pace)
		}
		e.logger.Debug("listing etcd again", "reason", err)
		pace.wait(e.life, nil)
	}
}

// pacer spaces out the feed's tries while they fail in quick succession.
type pacer struct {
	pause time.Duration
	ended time.Time
}

func (p *pacer) wait(ctx context.Context, cutShort <-chan struct{}) {
	if time.Since(p.ended) > longestPause {
		p.pause = 0
	}
	p.pause = min(max(2*p.pause, retryPause), longestPause)
	_ = event.Sleep(ctx, p.pause, cutShort) // The caller looks at the context.
	p.ended = time.Now()
}

// keyRange returns the first key under the prefix, and the one after the last.
func (e *etcd) keyRange() (first, end string) {
	return max(e.prefix, "\x00"), clientv3.GetPrefixRangeEnd(e.prefix)
}

func (e *etcd) entry(pair *mvccpb.KeyValue) Entry {
	// An in-process server hands the same bytes to all its watchers.
	return Entry{Key: string(pair.Key[len(e.prefix):]), Value: bytes.Clone(pair.Value), Modified: Revision(pair.ModRevision)}
}

// list gives the follower a Reset, with all keys at one revision.
func (e *etcd) list() (reading, error) {
	read, err := call(e.life, e, readPace, e.readAt)
	if err != nil {
		return reading{}, err
	}
	var entries []Entry
	from, end := e.keyRange()
	for more := true; more; {
		key := from
		page, err := call(e.life, e, pagePace, func(ctx context.Context, client *clientv3.Client) (*clientv3.GetResponse, error) {
			return client.Get(ctx, key, clientv3.WithRange(end), clientv3.WithRev(read.at.revision), clientv3.WithLimit(pageKeys))
		})
		if err != nil {
			return reading{}, err
		}
		if page.Header.GetClusterId() != read.cluster || e.history.latest().era != read.at.era {
			return reading{}, errReplaced
		}
		for _, pair := range page.Kvs {
			entries = append(entries, e.entry(pair))
		}
		if more = page.More; more {
			from = string(page.Kvs[len(page.Kvs)-1].Key) + "\x00"
		}
	}
	e.failures.clear()
	e.follow(Update{Reset: true, Entries: entries})
	e.history.reach(read.at)
	return read, nil
}

// watchCurrent follows the current server for as long as that works. It returns an
// error if no other watch could go on from there either.
func (e *etcd) watchCurrent(cluster uint64, pace *pacer) error {
	current, tenure := e.servers.incumbent()
	ctx, cancel := context.WithCancel(e.life)
	defer cancel()
	defer context.AfterFunc(tenure, cancel)()

	err := current.recheck(ctx)
	if err == nil {
		err = e.watch(ctx, current.client, cluster)
	}
	switch {
	case errors.Is(err, errReplaced), errors.Is(err, errStale), errors.Is(err, rpctypes.ErrCompacted):
		return err
	case ctx.Err() == nil:
		e.servers.blame(current, err)
		cancel()
		pace.wait(e.life, tenure.Done())
	}
	return e.life.Err()
}

func (e *etcd) watch(ctx context.Context, client *clientv3.Client, cluster uint64) error {
	// Progress is reported for a whole stream, and the client shares one among watches
	// with equal metadata. A report meant for another watch must not reach this one.
	ctx = metadata.AppendToOutgoingContext(clientv3.WithRequireLeader(ctx), "ramkeep-watch", rand.Text())
	known, at, _ := e.history.state()
	if known.era != at.era {
		return errReplaced
	}
	first, end := e.keyRange()
	responses := client.Watch(ctx, first, clientv3.WithRange(end), clientv3.WithRev(at.revision+1))

	var nudge <-chan time.Time // set while a progress request is out
	heard, nudgeAfter := time.Now(), nudgeEvery
	for {
		known, _, changed := e.history.state()
		switch {
		case known.era != at.era:
			return errReplaced
		case known.revision <= at.revision:
			nudge = nil
		case nudge == nil:
			// The revisions between may hold nothing under our prefix.
			if err := client.RequestProgress(ctx); err != nil {
				return err
			}
			nudge = time.After(nudgeAfter)
		}
		lagging := nudge != nil

		select {
		case response, ok := <-responses:
			if !ok {
				return errEnded
			}
			if err := response.Err(); err != nil {
				return err
			}
			if response.Header.GetClusterId() != cluster {
				return errForeign // the next read finds out which etcd counts
			}
			at = e.deliver(at, &response)
			heard, nudge, nudgeAfter = time.Now(), nil, nudgeEvery
		case <-nudge:
			nudge, nudgeAfter = nil, min(2*nudgeAfter, longestPause)
			if time.Since(heard) > stuckAfter {
				return errStuck
			}
		case <-e.relist:
			return errStale
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
		if !lagging {
			heard = time.Now()
		}
	}
}

// deliver passes a response on to the follower, and returns where that leaves it.
func (e *etcd) deliver(at point, response *clientv3.WatchResponse) point {
	var entries []Entry
	for _, event := range response.Events {
		if event.Kv.ModRevision > at.revision {
			entry := e.entry(event.Kv)
			entry.Deleted = event.Type == clientv3.EventTypeDelete
			entries = append(entries, entry)
		}
	}
	if len(entries) > 0 {
		// The header may be ahead of the events, if more are to come.
		at.revision = int64(entries[len(entries)-1].Modified)
		e.failures.clear()
		e.follow(Update{Entries: entries})
	} else if response.IsProgressNotify() {
		at.revision = max(at.revision, response.Header.GetRevision())
	}
	e.history.reach(at)
	return at
}

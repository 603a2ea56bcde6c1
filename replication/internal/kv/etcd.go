package kv

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"hash/maphash"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/ramkeep/ramkeep/core/logqueue"
	"github.com/ramkeep/ramkeep/replication/internal/event"
	"github.com/ramkeep/ramkeep/replication/internal/hosts"
)

// Options say which etcd to use, and how.
type Options struct {
	// Endpoints are "host:port" or URLs, which may have a user and a password.
	Endpoints []string
	// External says that the servers are not superpeers. Then their versions are checked, and Login is
	// used for those whose URLs have none.
	External bool
	Login    Login
	// Hosts, if set, finds the servers while the name server fails.
	Hosts *hosts.Cache
	// Local is an in-process client of this node's own member. If it is set, it is
	// the only server used. The Store does not close it.
	Local *clientv3.Client
	// Prefix is put before every key, and stripped from entries.
	Prefix string
	// Discover adds the endpoints of the member list to the given ones.
	Discover bool
	// TLS is nil for plain connections.
	TLS    *tls.Config
	Logger *slog.Logger
}

type etcd struct {
	prefix   string
	logger   *slog.Logger // It never blocks, since renewals use it.
	flushLog func()
	follow   func(Update)
	servers  *servers
	history  *history
	reads    reads
	warned   atomic.Int64 // In Unix seconds.
	// unconfirmed says that a keep-alive was sent, and that no read has confirmed one since.
	unconfirmed atomic.Bool
	// committed says that etcd has accepted a change from this Store.
	committed atomic.Bool
	failures  failures
	// relist asks the feed to give the follower a Reset.
	relist event.Bell

	life    context.Context // ends with Close
	end     context.CancelFunc
	workers sync.WaitGroup
}

// Dial returns a Store in etcd. It does not wait for a server.
func Dial(options Options, follow func(Update)) (Store, error) {
	if options.Logger == nil {
		options.Logger = slog.New(slog.DiscardHandler)
	}
	var flushLog func()
	options.Logger, flushLog = logqueue.Wrap(options.Logger)
	servers, err := newServers(options)
	if err != nil {
		return nil, err
	}
	e := &etcd{
		prefix:   options.Prefix,
		logger:   options.Logger,
		flushLog: flushLog,
		follow:   follow,
		servers:  servers,
		failures: failures{seed: maphash.MakeSeed()},
		relist:   event.NewBell(),
		history:  newHistory(),
		reads:    reads{asked: make(chan struct{}, 1)},
	}
	e.life, e.end = context.WithCancel(context.Background())
	remote := options.Local == nil
	e.workers.Go(e.feed)
	e.workers.Go(func() { e.serveReads(remote) })
	if remote && options.Discover {
		e.workers.Go(e.discover)
	}
	return e, nil
}

func (e *etcd) Commit(ctx context.Context, conditions []Condition, changes []Change) (bool, error) {
	if err := check(conditions, changes); err != nil {
		return false, err
	}
	operations := make([]clientv3.Op, len(changes))
	for i, change := range changes {
		if key := e.prefix + change.Key; change.Delete {
			operations[i] = clientv3.OpDelete(key)
		} else {
			operations[i] = clientv3.OpPut(key, string(change.Value), clientv3.WithLease(clientv3.LeaseID(change.Lease)))
		}
	}
	compares := make([]clientv3.Cmp, len(conditions))
	for i, condition := range conditions {
		compares[i] = clientv3.Compare(clientv3.ModRevision(e.prefix+condition.Key), "=", int64(condition.Modified))
	}

	before, repeated := e.history.latest(), e.failures.has(conditions)
	var tries atomic.Int32
	response, err := call(ctx, e, writePace, func(ctx context.Context, client *clientv3.Client) (*clientv3.TxnResponse, error) {
		tries.Add(1)
		response, err := client.Txn(ctx).If(compares...).Then(operations...).Commit()
		if err == nil && !response.Succeeded && tries.Load() > 1 {
			// A slow etcd answers several tries at once. Let the one that won go first.
			select {
			case <-time.After(retryPause):
			case <-ctx.Done():
			}
		}
		return response, err
	})
	if errors.Is(err, rpctypes.ErrLeaseNotFound) {
		return false, ErrLeaseGone
	}
	if err == nil {
		err = e.catchUp(ctx, e.observe(before, response.Header))
	}
	if err != nil {
		return false, fmt.Errorf("committing to etcd: %w", err)
	}
	if response.Succeeded {
		e.committed.Store(true)
		return true, nil
	}
	e.failures.add(conditions)
	if repeated {
		e.recoverFromRepeat(ctx)
	}
	return false, nil
}

func (e *etcd) Grant(ctx context.Context, ttl time.Duration) (Lease, error) {
	seconds := int64((ttl + time.Second - 1) / time.Second)
	// The server picks the ID, and the leases of surplus tries run out. With an ID of
	// ours, a late try could bring back a lease that has ended.
	response, err := call(ctx, e, writePace, func(ctx context.Context, client *clientv3.Client) (*clientv3.LeaseGrantResponse, error) {
		return client.Grant(ctx, seconds)
	})
	if err != nil {
		return 0, fmt.Errorf("asking etcd for a lease: %w", err)
	}
	return Lease(response.ID), nil
}

var errLeaderChanged = errors.New("the leader changed")

type renewal struct {
	sent time.Time
	gone bool
}

func (e *etcd) Renew(ctx context.Context, lease Lease) (time.Time, error) {
	result, err := call(ctx, e, readPace, func(ctx context.Context, client *clientv3.Client) (renewal, error) {
		return e.renewAt(ctx, client, lease)
	})
	if err != nil {
		return time.Time{}, fmt.Errorf("renewing a lease in etcd: %w", err)
	}
	if result.gone {
		return time.Time{}, ErrLeaseGone
	}
	return result.sent, nil
}

// renewAt does not take a keep-alive at its word: it bypasses raft, so a leader that
// has been deposed may answer it. The answer carries the term from before the
// renewal. If a linearizable read then finds the same term, that leader was still
// the last one, and any later one starts all leases afresh when it takes over.
//
// A member whose disk has stalled still passes keep-alives on to the leader, but answers no
// read. They would keep a lease alive that its holder cannot use, and its zones would never
// fail over. So after a keep-alive that was not confirmed, a server must answer a read first.
func (e *etcd) renewAt(ctx context.Context, client *clientv3.Client, lease Lease) (renewal, error) {
	if e.unconfirmed.Swap(true) {
		if _, err := e.readAt(ctx, client); err != nil {
			return renewal{}, err
		}
	}
	sent := time.Now()
	alive, err := client.KeepAliveOnce(ctx, clientv3.LeaseID(lease))
	gone := errors.Is(err, rpctypes.ErrLeaseNotFound)
	if err != nil && (!gone || alive == nil) {
		return renewal{}, err
	}
	read, err := e.readAt(ctx, client)
	if err != nil {
		return renewal{}, err
	}
	if read.term != alive.GetRaftTerm() || read.cluster != alive.GetClusterId() {
		return renewal{}, errLeaderChanged
	}
	e.unconfirmed.Store(false)
	return renewal{sent: sent, gone: gone}, nil
}

func (e *etcd) GrantedTTL(ctx context.Context, lease Lease) (time.Duration, error) {
	ask := func(ctx context.Context, client *clientv3.Client) (*clientv3.LeaseTimeToLiveResponse, error) {
		return client.TimeToLive(ctx, clientv3.LeaseID(lease))
	}
	response, err := call(ctx, e, readPace, ask)
	if err != nil {
		return 0, fmt.Errorf("asking etcd how long a lease lasts: %w", err)
	}
	if response.GrantedTTL == 0 { // etcd gives no error for a lease that it does not know.
		return 0, ErrLeaseGone
	}
	return time.Duration(response.GrantedTTL) * time.Second, nil
}

func (e *etcd) Revoke(ctx context.Context, lease Lease) error {
	_, err := call(ctx, e, writePace, func(ctx context.Context, client *clientv3.Client) (*clientv3.LeaseRevokeResponse, error) {
		return client.Revoke(ctx, clientv3.LeaseID(lease))
	})
	if err != nil && !errors.Is(err, rpctypes.ErrLeaseNotFound) {
		return fmt.Errorf("revoking a lease in etcd: %w", err)
	}
	return nil
}

func (e *etcd) Close() error {
	e.end()
	e.workers.Wait()
	e.servers.close()
	e.flushLog()
	return nil
}

// pause reports whether the Store is still open after a while.
func (e *etcd) pause(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-e.life.Done():
		return false
	}
}

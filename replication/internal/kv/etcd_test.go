package kv_test

import (
	"context"
	"fmt"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/ramkeep/ramkeep/replication/internal/kv"
	"github.com/ramkeep/ramkeep/replication/internal/superpeer"
)

// prompt leaves room for a busy machine, and is still far below the timeouts of etcd
// and gRPC.
const prompt = 3 * time.Second

func promptly(t *testing.T, what string, f func()) {
	t.Helper()
	began := time.Now()
	f()
	t.Log(what, "took", time.Since(began))
	require.Less(t, time.Since(began), prompt, what)
}

func TestBadOptions(t *testing.T) {
	t.Parallel()
	for _, endpoints := range [][]string{nil, {"127.0.0.1"}, {"ftp://127.0.0.1:1"}} {
		_, err := kv.Dial(kv.Options{Endpoints: endpoints}, func(kv.Update) {})
		require.ErrorContains(t, err, "endpoint")
	}
}

func TestOneEndpointFails(t *testing.T) {
	t.Parallel()
	for name, fail := range map[string]func(*link){"killed": func(l *link) { l.redirect("") }, "frozen": (*link).freeze} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			servers, endpoints := startEtcd(t, 1)
			writer := dial(t, kv.Options{Local: servers[0].Client()})
			first, second := newLink(t, endpoints[0]), newLink(t, "")
			options := kv.Options{Endpoints: []string{first.address, second.address}}
			idle, renewing := dial(t, options), dial(t, options)
			lease, err := renewing.Grant(bounded(t), time.Minute)
			require.NoError(t, err)
			require.NoError(t, idle.Sync(bounded(t)))

			for round := range 2 {
				second.redirect(endpoints[0])
				time.Sleep(time.Second)
				fail(first)
				writer.put(t, "round", fmt.Sprint(round), 0)
				promptly(t, "renewing", func() {
					_, err := renewing.Renew(bounded(t), lease)
					require.NoError(t, err)
				})
				promptly(t, "following", func() { idle.awaits(t, "round", fmt.Sprint(round)) })
				first, second = second, first
			}
			require.Equal(t, 1, idle.resets())
		})
	}
}

func TestErrorNamesTheObstacle(t *testing.T) {
	t.Parallel()
	dead := newLink(t, "")
	s := dial(t, kv.Options{Endpoints: []string{dead.address}})
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	err := s.Sync(ctx)
	require.ErrorIs(t, err, context.DeadlineExceeded)
	require.ErrorContains(t, err, dead.address)
}

func TestSlowServerGetsCommitsThrough(t *testing.T) {
	t.Parallel()
	_, endpoints := startEtcd(t, 1)
	slow := newLink(t, endpoints[0])
	s := dial(t, kv.Options{Endpoints: []string{slow.address}})
	require.NoError(t, s.Sync(bounded(t)))
	slow.slow(2 * time.Second)
	s.put(t, "key", "value", 0)
}

func TestDiscoveredServersOutliveTheGivenOne(t *testing.T) {
	t.Parallel()
	servers, endpoints := startEtcd(t, 3)
	s := dial(t, kv.Options{Endpoints: endpoints[:1], Discover: true})
	lease, err := s.Grant(bounded(t), time.Minute)
	require.NoError(t, err)
	s.put(t, "key", "before", lease)
	time.Sleep(time.Second) // for the member list
	require.NoError(t, servers[0].Close())
	_, err = s.Renew(bounded(t), lease)
	require.NoError(t, err)
	s.put(t, "key", "after", lease)

	require.NoError(t, servers[1].Close())
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	_, err = s.Renew(ctx, lease)
	require.ErrorIs(t, err, context.DeadlineExceeded, "renewed without a quorum")
}

// unsure is a server that answers keep-alives, but whose reads are in another term.
type unsure struct {
	clientv3.KV
	deposed atomic.Bool
}

func (u *unsure) Get(ctx context.Context, key string, options ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	response, err := u.KV.Get(ctx, key, options...)
	if err == nil && u.deposed.Load() {
		response.Header.RaftTerm++
	}
	return response, err
}

func TestRenewalByADeposedLeaderDoesNotCount(t *testing.T) {
	t.Parallel()
	servers, _ := startEtcd(t, 1)
	genuine := servers[0].Client()
	server := &unsure{KV: genuine.KV}
	client := clientv3.NewCtxClient(t.Context())
	client.KV, client.Lease, client.Watcher = server, genuine.Lease, genuine.Watcher
	s := dial(t, kv.Options{Local: client})
	lease, err := s.Grant(bounded(t), time.Minute)
	require.NoError(t, err)

	server.deposed.Store(true)
	earliest := time.Now().Add(200 * time.Millisecond)
	time.AfterFunc(time.Second, func() { server.deposed.Store(false) })
	renewed, err := s.Renew(bounded(t), lease)
	require.NoError(t, err)
	require.True(t, renewed.After(earliest))
}

// stalled is a member whose disk has stalled. It passes keep-alives on, but answers no read.
type stalled struct{ clientv3.KV }

func (stalled) Get(ctx context.Context, _ string, _ ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

func TestRenewalsThatCannotBeConfirmedLetTheLeaseRunOut(t *testing.T) {
	t.Parallel()
	servers, _ := startEtcd(t, 1)
	genuine := servers[0].Client()
	healthy := dial(t, kv.Options{Local: genuine})
	lease, err := healthy.Grant(bounded(t), 2*time.Second)
	require.NoError(t, err)
	healthy.put(t, "key", "value", lease)

	client := clientv3.NewCtxClient(t.Context())
	client.KV, client.Lease, client.Watcher = stalled{genuine.KV}, genuine.Lease, genuine.Watcher
	s := dial(t, kv.Options{Local: client})
	go func() { _, _ = s.Renew(t.Context(), lease) }()
	healthy.awaits(t, "key", "")
}

func TestLeaseRunsOut(t *testing.T) {
	t.Parallel()
	_, endpoints := startEtcd(t, 1)
	s := dial(t, kv.Options{Endpoints: endpoints})
	lease, err := s.Grant(bounded(t), 3*time.Second)
	require.NoError(t, err)
	s.put(t, "key", "value", lease)
	renewed, err := s.Renew(bounded(t), lease)
	require.NoError(t, err)
	s.awaits(t, "key", "")
	require.GreaterOrEqual(t, time.Since(renewed), 3*time.Second)
}

func TestSharedEtcd(t *testing.T) {
	t.Parallel()
	servers, endpoints := startEtcd(t, 1)
	other := dial(t, kv.Options{Endpoints: endpoints, Prefix: "b/"})
	for _, options := range []kv.Options{{Endpoints: endpoints, Prefix: "a/"}, {Local: servers[0].Client(), Prefix: "c/"}} {
		s := dial(t, options)
		require.NoError(t, s.Sync(bounded(t)))
		other.put(t, "key", options.Prefix, 0)
		promptly(t, "Sync", func() { require.NoError(t, s.Sync(bounded(t))) })
		other.put(t, "key", "again", 0)
		promptly(t, "Commit", func() {
			done, err := s.Commit(bounded(t), []kv.Condition{{Key: "key", Modified: 1}}, []kv.Change{{Key: "key"}})
			require.NoError(t, err)
			require.False(t, done)
		})
		require.Len(t, s.log(), 1)
	}
}

func TestCompactionLeadsToAPagedReset(t *testing.T) {
	t.Parallel()
	const keys = 10_100
	servers, endpoints := startEtcd(t, 1)
	way := newLink(t, endpoints[0])
	s := dial(t, kv.Options{Endpoints: []string{way.address}})
	require.NoError(t, s.Sync(bounded(t)))
	way.redirect("")

	var revision int64
	for i := 0; i < keys; i += 100 {
		var puts []clientv3.Op
		for j := range 100 {
			puts = append(puts, clientv3.OpPut(fmt.Sprint(i+j), "value"))
		}
		response, err := servers[0].Client().Txn(bounded(t)).Then(puts...).Commit()
		require.NoError(t, err)
		revision = response.Header.Revision
	}
	_, err := servers[0].Client().Compact(bounded(t), revision)
	require.NoError(t, err)

	way.redirect(endpoints[0])
	require.NoError(t, s.Sync(bounded(t)))
	require.Equal(t, 2, s.resets())
	require.Len(t, s.log()[1].Entries, keys)
}

func TestAnotherEtcdTakesOver(t *testing.T) {
	t.Parallel()
	for name, writes := range map[string]int{"behind": 1, "ahead": 9} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			_, old := startEtcd(t, 1)
			_, next := startEtcd(t, 1)
			way := newLink(t, old[0])
			s, writer := dial(t, kv.Options{Endpoints: []string{way.address}}), dial(t, kv.Options{Endpoints: next})
			for i := range 5 {
				s.put(t, "old", fmt.Sprint(i), 0)
			}
			for i := range writes {
				writer.put(t, fmt.Sprint("new", i), "value", 0)
			}
			way.redirect(next[0])
			s.awaits(t, "new0", "value")
			require.Zero(t, s.get("old"))
			s.put(t, "more", "value", 0)
		})
	}
}

func TestEtcdRestoredFromAnOldCopy(t *testing.T) {
	t.Parallel()
	address, dir, backup := freeAddress(t), t.TempDir(), t.TempDir()
	run := func(dir string) *superpeer.Server {
		server, err := superpeer.Start(bounded(t), superpeer.Config{Address: address, Dir: dir})
		require.NoError(t, err)
		t.Cleanup(func() { _ = server.Close() })
		return server
	}
	require.NoError(t, run(dir).Close())
	require.NoError(t, os.CopyFS(backup, os.DirFS(dir)))

	server := run(dir)
	endpoints, err := superpeer.Endpoints([]string{address})
	require.NoError(t, err)
	s := dial(t, kv.Options{Endpoints: endpoints})
	s.put(t, "key", "lost", 0)
	require.NoError(t, server.Close())
	run(backup)
	require.NoError(t, s.Sync(bounded(t)))
	require.Zero(t, s.get("key"))
}

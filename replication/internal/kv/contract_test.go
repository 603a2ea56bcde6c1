package kv_test

import (
	"context"
	"fmt"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/ramkeep/ramkeep/replication/internal/kv"
)

var contract = map[string]func(*testing.T, followed){
	"a Reset comes first": func(t *testing.T, s followed) {
		require.NoError(t, s.Sync(bounded(t)))
		require.Equal(t, []kv.Update{{Reset: true}}, s.log())
	},

	"a transaction arrives whole and in order": func(t *testing.T, s followed) {
		s.put(t, "old", "1", 0)
		before := s.get("old").Modified
		_, err := s.Commit(bounded(t), []kv.Condition{{Key: "old", Modified: before}, {Key: "new"}},
			[]kv.Change{{Key: "old", Delete: true}, {Key: "absent", Delete: true}, {Key: "new", Value: []byte("2")}})
		require.NoError(t, err)
		after, log := s.get("new").Modified, s.log()
		require.Greater(t, after, before)
		require.Equal(t, kv.Update{Entries: []kv.Entry{
			{Key: "old", Modified: after, Deleted: true},
			{Key: "new", Value: []byte("2"), Modified: after},
		}}, log[len(log)-1])
	},

	"one false condition stops all changes": func(t *testing.T, s followed) {
		s.put(t, "taken", "1", 0)
		done, err := s.Commit(bounded(t), []kv.Condition{{Key: "free"}, {Key: "taken"}}, []kv.Change{{Key: "free", Value: []byte("2")}})
		require.NoError(t, err)
		require.False(t, done)
		require.Zero(t, s.get("free"))
	},

	"no two commits win the same revision": func(t *testing.T, s followed) {
		ctx := bounded(t)
		var writers errgroup.Group
		for range 4 {
			writers.Go(func() error {
				for {
					seen := s.get("count")
					count, _ := strconv.Atoi(string(seen.Value))
					if count == 20 {
						return nil
					}
					if _, err := s.Commit(ctx, []kv.Condition{{Key: "count", Modified: seen.Modified}},
						[]kv.Change{{Key: "count", Value: fmt.Append(nil, count+1)}}); err != nil {
						return err
					}
				}
			})
		}
		require.NoError(t, writers.Wait())
		count := 0
		for _, update := range s.log() {
			for _, entry := range update.Entries {
				count++
				require.Equal(t, strconv.Itoa(count), string(entry.Value))
			}
		}
	},

	"keys end with their lease": func(t *testing.T, s followed) {
		ctx := bounded(t)
		lease, err := s.Grant(ctx, time.Minute)
		require.NoError(t, err)
		s.put(t, "leased", "1", lease)
		s.put(t, "freed", "1", lease)
		s.put(t, "freed", "2", 0)
		before := time.Now()
		renewed, err := s.Renew(ctx, lease)
		require.NoError(t, err)
		require.WithinRange(t, renewed, before, time.Now())
		ttl, err := s.GrantedTTL(ctx, lease)
		require.NoError(t, err)
		require.Equal(t, time.Minute, ttl)

		require.NoError(t, s.Revoke(ctx, lease))
		require.NoError(t, s.Revoke(ctx, lease))
		require.NoError(t, s.Sync(ctx))
		require.Zero(t, s.get("leased"))
		require.Equal(t, "2", s.value("freed"))
		_, err = s.Renew(ctx, lease)
		require.ErrorIs(t, err, kv.ErrLeaseGone)
		_, err = s.GrantedTTL(ctx, lease)
		require.ErrorIs(t, err, kv.ErrLeaseGone)
		_, err = s.Commit(ctx, []kv.Condition{{Key: "late"}}, []kv.Change{{Key: "late", Lease: lease}})
		require.ErrorIs(t, err, kv.ErrLeaseGone)
	},

	"transactions have limits": func(t *testing.T, s followed) {
		var conditions []kv.Condition
		var changes []kv.Change
		for i := range kv.MaxChanges {
			conditions = append(conditions, kv.Condition{Key: strconv.Itoa(i)})
			changes = append(changes, kv.Change{Key: strconv.Itoa(i)})
		}
		for _, bad := range [][]kv.Change{append(changes, kv.Change{Key: "more"}), {changes[0], changes[0]}, {{}}} {
			_, err := s.Commit(bounded(t), conditions, bad)
			require.ErrorContains(t, err, "invalid transaction")
		}
		_, err := s.Commit(bounded(t), conditions, changes)
		require.NoError(t, err)
		require.NotZero(t, s.get("0"))
	},

	"calls end with their context, and with the Store": func(t *testing.T, s followed) {
		ended, cancel := context.WithCancel(t.Context())
		cancel()
		require.ErrorIs(t, s.Sync(ended), context.Canceled)
		_, err := s.Grant(ended, time.Second)
		require.ErrorIs(t, err, context.Canceled)

		require.NoError(t, s.Close())
		require.ErrorContains(t, s.Sync(bounded(t)), "closed")
		_, err = s.Grant(bounded(t), time.Second)
		require.ErrorContains(t, err, "closed")
	},
}

func TestContract(t *testing.T) {
	t.Parallel()
	servers, endpoints := startEtcd(t, 1)
	for name, test := range contract {
		t.Run("memory/"+name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := &mirror{}
				test(t, followed{kv.NewMemory(m.follow), m})
			})
		})
		t.Run("local/"+name, func(t *testing.T) {
			test(t, dial(t, kv.Options{Local: servers[0].Client(), Prefix: t.Name() + "/"}))
		})
		t.Run("remote/"+name, func(t *testing.T) {
			test(t, dial(t, kv.Options{Endpoints: []string{"http://" + endpoints[0]}, Prefix: t.Name() + "/"}))
		})
	}
}

//go:build linux

package redistest

import (
	"fmt"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"
)

func (p *process) goRedis(t *testing.T) *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: p.address()})
	t.Cleanup(func() { require.NoError(t, client.Close()) })
	return client
}

func (p *process) goRedisCluster(t *testing.T) *redis.ClusterClient {
	client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{p.address()}})
	t.Cleanup(func() { require.NoError(t, client.Close()) })
	return client
}

// must returns the result of a command that has worked.
func must[T any](t *testing.T, cmd interface{ Result() (T, error) }) T {
	t.Helper()
	result, err := cmd.Result()
	require.NoError(t, err)
	return result
}

func testGoRedis(t *testing.T, nodes []*process) {
	ctx, plain, cluster := t.Context(), nodes[0].goRedis(t), nodes[0].goRedisCluster(t)
	for _, client := range []redis.UniversalClient{plain, cluster} {
		require.Equal(t, "OK", must(t, client.Set(ctx, "binary", "\x00\xff\r\n", time.Hour)))
		require.Equal(t, "\x00\xff\r\n", must(t, client.Get(ctx, "binary")))
		require.InDelta(t, time.Hour, must(t, client.TTL(ctx, "binary")), float64(patience))
		require.False(t, must(t, client.SetNX(ctx, "binary", "other", time.Minute)))
		require.ErrorIs(t, client.Get(ctx, "missing").Err(), redis.Nil)
		require.ErrorContains(t, client.LPush(ctx, "list", 1).Err(), "only strings")

		pipeline := client.Pipeline()
		for i := range 100 {
			pipeline.Incr(ctx, fmt.Sprint("counter:", i))
		}
		_, err := pipeline.Exec(ctx)
		require.NoError(t, err)

		transaction := client.TxPipeline()
		transaction.Set(ctx, "never", 1, 0)
		_, err = transaction.Exec(ctx)
		require.ErrorContains(t, err, "no transactions")
		require.Zero(t, must(t, client.Exists(ctx, "never")))
	}
	require.Equal(t, "2", must(t, cluster.Get(ctx, "counter:99")))
	require.Len(t, must(t, plain.Keys(ctx, "counter:*")), 100)
	require.Len(t, must(t, plain.ClusterShards(ctx)), len(nodes))
	require.EqualValues(t, 2, must(t, plain.Command(ctx))["mset"].StepCount)

	info := must(t, plain.ClientInfo(ctx))
	require.Equal(t, 3, info.Resp, "it opens with HELLO 3")
	require.Contains(t, info.LibName, "go-redis")

	// A node that does not forward shows that the slots lead to the owners.
	for i := range 100 {
		name := fmt.Sprint("counter:", i)
		master, err := cluster.MasterForKey(ctx, name)
		require.NoError(t, err)
		pipeline := master.Pipeline()
		pipeline.Do(ctx, "CHUNK.FORWARD", "OFF")
		pipeline.Get(ctx, name)
		pipeline.Do(ctx, "CHUNK.FORWARD", "ON")
		_, err = pipeline.Exec(ctx)
		require.NoError(t, err)
	}
}

//go:build linux

package redistest

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"
)

func TestClientsGoOnThroughAFailover(t *testing.T) {
	t.Parallel()
	const count = 300
	ctx, nodes := t.Context(), startCluster(t, "cluster.request_timeout=30s")
	plain, cluster := nodes[0].goRedis(t), nodes[0].goRedisCluster(t)
	deadline := time.Now().Add(time.Hour).Truncate(time.Second)
	name := func(i int) string { return fmt.Sprint("name:", i) }

	for i := range count {
		if i == count/2 {
			nodes[2].kill()
		}
		client := []redis.Cmdable{cluster, plain}[i%2]
		await(t, func() error {
			err := client.SetArgs(ctx, name(i), i, redis.SetArgs{ExpireAt: deadline}).Err()
			if err != nil {
				cluster.ReloadState(ctx) // By itself it would keep to the dead master for up to a minute.
			}
			return err
		})
	}
	for i := range count {
		require.Equal(t, fmt.Sprint(i), must(t, plain.Get(ctx, name(i))))
		require.EqualValues(t, deadline.UnixMilli(), must(t, plain.PExpireTime(ctx, name(i))).Milliseconds())
	}
	nodes[0].awaitReply("cluster_known_nodes:2", "CLUSTER", "INFO")

	nodes[1].kill()
	nodes[0].awaitReply("cluster_state:fail", "CLUSTER", "INFO")
	require.Contains(t, must(t, plain.Info(ctx)), "loading:0", "INFO needs no quorum")
}

func TestNodeThatWaitsForOthersSaysThatItIsLoading(t *testing.T) {
	t.Parallel()
	first := newCluster(t)[0]
	first.start()
	first.awaitReply("loading:1", "INFO")
	c := first.connect(t)
	require.Regexp(t, "^%7\r\n", c.do(t, "HELLO", "3").raw)
	require.Regexp(t, "^-LOADING ", c.do(t, "GET", "a").raw)
	require.Regexp(t, "^-LOADING ", c.do(t, "CLUSTER", "SLOTS").raw)
}

func TestDeadlinesSurviveACrash(t *testing.T) {
	t.Parallel()
	node := startAlone(t)
	c := node.connect(t)
	for _, command := range []string{
		"SET far 1 EX 5000", "INCR far", "SET moved v", "PEXPIRE moved 7000000",
		"SET kept v PX 3000000", "PERSIST kept", "SET gone v", "EXPIRE gone -1", "SET near v PX 300",
	} {
		require.NotRegexp(t, "^-", c.do(t, strings.Fields(command)...).raw)
	}
	nearHasPassed := time.After(301 * time.Millisecond)
	far, moved := c.do(t, "PEXPIRETIME", "far").integer(), c.do(t, "PEXPIRETIME", "moved").integer()
	require.Greater(t, min(far, moved), time.Now().UnixMilli())

	node.kill()
	<-nearHasPassed
	node.start()
	node.awaitReady()
	c = node.connect(t)
	for name, want := range map[string]int64{"far": far, "moved": moved, "kept": -1, "gone": -2, "near": -2} {
		require.Equal(t, want, c.do(t, "PEXPIRETIME", name).integer(), name)
	}
	node.awaitReply("db0:keys=3,expires=2", "INFO", "keyspace")
}

func TestPastTheMemoryLimitOnlyWritesFail(t *testing.T) {
	t.Parallel()
	const oom = "-OOM command not allowed when used memory > 'maxmemory'.\r\n"
	node := startAlone(t, "node.memory_limit=16MiB")
	c, value := node.connect(t), strings.Repeat("v", 256<<10)
	stored := 0
	for ; c.do(t, "SET", fmt.Sprint(stored), value).raw != oom; stored++ {
		require.Less(t, stored, 128)
	}
	for _, command := range []string{"SET a 1", "SET a 1 EX 9", "MSET a 1 b 2", "INCR a", "APPEND 0 x", "SETRANGE 0 0 x", "NAME.RESTORE a 1 0", "CHUNK.CREATE x"} {
		require.Equal(t, oom, c.do(t, strings.Fields(command)...).raw, command)
	}
	require.Contains(t, c.do(t, "INFO", "memory").raw, "maxmemory:16777216\r\nmaxmemory_human:16.00M\r\n")
	require.Contains(t, c.do(t, "INFO", "memory").raw, "client_buffer_limit:8388608\r\n")
	require.Contains(t, c.do(t, "GET", "0").raw, value)
	require.Contains(t, c.do(t, "GETDEL", "0").raw, value)
	require.EqualValues(t, 1, c.do(t, "EXPIRE", "1", "1000").integer())
	for i := 1; i < stored; i++ {
		require.EqualValues(t, 1, c.do(t, "DEL", fmt.Sprint(i)).integer())
	}
	node.awaitReply("+OK", "SET", "a", "1")
}

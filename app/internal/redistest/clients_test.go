//go:build linux

package redistest

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// python is Debian's, which sees Debian's packages.
const python = "/usr/bin/python3"

// TestStockClients runs each client in its plain and its cluster form, on an empty store.
func TestStockClients(t *testing.T) {
	t.Parallel()
	for layout, start := range map[string]func(*testing.T) []*process{
		"alone":   func(t *testing.T) []*process { return []*process{startAlone(t)} },
		"cluster": startSteadyCluster,
	} {
		t.Run(layout, func(t *testing.T) {
			t.Parallel()
			nodes := start(t)
			for name, test := range map[string]func(*testing.T, []*process){
				"redis-cli": testRedisCLI, "redis-benchmark": testRedisBenchmark,
				"go-redis": testGoRedis, "redis-py": testRedisPy, "ioredis": testIORedis,
			} {
				t.Run(name, func(t *testing.T) {
					require.Equal(t, "+OK\r\n", nodes[0].connect(t).do(t, "FLUSHALL").raw)
					test(t, nodes)
				})
			}
		})
	}
}

func (p *process) commandLine(program string, args ...string) []string {
	return append([]string{program, "-h", loopback, "-p", strconv.Itoa(p.port)}, args...)
}

func testRedisCLI(t *testing.T, nodes []*process) {
	need(t, "redis-tools", "redis-cli", "--version")
	cli := func(input string, args ...string) string {
		return run(t, input, nodes[0].commandLine("redis-cli", args...)...)
	}
	require.Equal(t, "OK\n", cli("", "SET", "greeting", "hello world"))
	require.Equal(t, "hello world\n", cli("", "-3", "GET", "greeting"))
	require.Equal(t, "OK\n1\n2\n3\n3\n", cli("MSET a 1 b 2 c 3\nMGET a b c\nDEL a b c\n", "-c"))

	const count = 5000
	var requests strings.Builder
	for i := range count {
		requests.WriteString(encode([]string{"SET", fmt.Sprint("piped:", i), "value"}))
	}
	require.Contains(t, cli(requests.String(), "--pipe"), fmt.Sprint("errors: 0, replies: ", count))
	require.Equal(t, fmt.Sprintln(count+1), cli("", "DBSIZE"))
	require.Len(t, strings.Fields(cli("", "--scan", "--pattern", "piped:*")), count)
	require.Contains(t, cli("", "INFO"), "# Keyspace")
	nodes[0].awaitReply(fmt.Sprintf("db0:keys=%d,expires=0", count+1), "INFO") // It leaves out a count that is slow.
	require.Contains(t, cli("", "--cluster", "check", nodes[0].address()), "All 16384 slots covered")
}

func testRedisBenchmark(t *testing.T, nodes []*process) {
	need(t, "redis-tools", "redis-benchmark", "--version")
	modes := [][]string{nil, {"-P", "16"}}
	if len(nodes) > 1 { // It takes no cluster of one.
		modes = append(modes, []string{"--cluster"})
	}
	for _, mode := range modes {
		args := append([]string{"-q", "-n", "800", "-r", "1000", "-t", "ping,set,get,incr,mset"}, mode...)
		output := run(t, "", nodes[0].commandLine("redis-benchmark", args...)...)
		require.Equal(t, 6, strings.Count(output, "requests per second"), output)
		require.NotContains(t, output, "WARN")
	}
	require.Positive(t, nodes[0].connect(t).do(t, "DBSIZE").integer())
}

func testRedisPy(t *testing.T, nodes []*process) {
	need(t, "python3-redis", python, "-c", "import redis.cluster")
	require.Equal(t, "done\n", run(t, "", python, "testdata/client.py", loopback, strconv.Itoa(nodes[0].port), strconv.Itoa(len(nodes))))
}

func testIORedis(t *testing.T, nodes []*process) {
	need(t, "nodejs and ioredis", "node", "-e", "require('ioredis')")
	require.Equal(t, "done\n", run(t, "", "node", "testdata/client.js", loopback, strconv.Itoa(nodes[0].port), strconv.Itoa(len(nodes))))
}

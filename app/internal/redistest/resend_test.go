//go:build linux

package redistest

import (
	"fmt"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"
)

// scenario is what a client does. It ignores errors, since only the counter tells whether it has repeated a write.
type scenario string

const (
	// pipelined sends a GET of one name and an INCR of the counter together, on the library's defaults.
	pipelined scenario = "pipelined"
	// waiting sends an INCR on the library's defaults.
	waiting scenario = "waiting"
	// leaving sends an INCR, and closes the connection after two seconds.
	leaving scenario = "leaving"
)

// scripts has the command that plays a scenario in each library but go-redis.
var scripts = map[string][]string{
	"redis-py":   {python, "testdata/resend.py"},
	"ioredis":    {"node", "testdata/resend.js", "ioredis"},
	"node-redis": {"node", "testdata/resend.js", "redis"},
}

var libraries = []string{"go-redis", "redis-py", "ioredis", "node-redis"}

func needLibraries(t *testing.T) {
	t.Helper()
	need(t, "python3-redis", python, "-c", "import redis")
	need(t, "nodejs, ioredis and node-redis", "node", "-e", "require.resolve('ioredis'); require.resolve('redis')")
}

// play has a library connect to the process. It may run in any goroutine.
func (p *process) play(t *testing.T, library string, s scenario, counter, other string) {
	if script, ok := scripts[library]; ok {
		args := []string{loopback, strconv.Itoa(p.port), string(s), counter, other}
		if output, err := tool(t.Context(), slices.Concat(script, args)...).CombinedOutput(); err != nil {
			t.Errorf("%s, %s: %v\n%s", library, s, err, output)
		}
		return
	}
	options := &redis.Options{Addr: p.address()}
	if s == leaving {
		options.ReadTimeout, options.MaxRetries = 2*time.Second, -1
	}
	client := redis.NewClient(options)
	defer func() { _ = client.Close() }()
	_, _ = client.Pipelined(t.Context(), func(pipeline redis.Pipeliner) error {
		if s == pipelined {
			pipeline.Get(t.Context(), other)
		}
		pipeline.Incr(t.Context(), counter)
		return nil
	})
}

// hashTag returns a prefix that gives names the process as their master.
func (p *process) hashTag(t *testing.T) string {
	t.Helper()
	cluster := p.goRedisCluster(t)
	for i := 0; ; i++ {
		tag := fmt.Sprintf("{%d}", i)
		master, err := cluster.MasterForKey(t.Context(), tag)
		require.NoError(t, err)
		if master.Options().Addr == p.address() {
			p.awaitReply("+OK", "SET", tag, "")
			return tag
		}
	}
}

func TestNoClientResendsAPipelineWhoseFirstCommandFails(t *testing.T) {
	t.Parallel()
	needLibraries(t)
	nodes := startCluster(t, "cluster.lease=2m", "cluster.request_timeout=500ms")
	live, dead := nodes[0].hashTag(t), nodes[2].hashTag(t)
	nodes[2].kill()
	nodes[0].awaitReply("+OK", "SET", live, "")

	var clients sync.WaitGroup
	for _, library := range libraries {
		clients.Go(func() { nodes[0].play(t, library, pipelined, live+library, dead) })
	}
	clients.Wait()
	c := nodes[0].connect(t)
	require.Regexp(t, "^-TRYAGAIN ", c.do(t, "GET", dead).raw)
	for _, library := range libraries {
		require.Equal(t, "$1\r\n1\r\n", c.do(t, "GET", live+library).raw, library)
	}
}

func TestNoClientRepeatsAWriteWhileItsMasterIsStopped(t *testing.T) {
	t.Parallel()
	needLibraries(t)
	nodes := startCluster(t, "cluster.lease=2m", "cluster.request_timeout=2m")
	tag, master := nodes[2].hashTag(t), nodes[2].running.Process
	counter := func(library string, s scenario) string { return tag + library + ":" + string(s) }
	require.NoError(t, master.Signal(syscall.SIGSTOP))

	var left, waited sync.WaitGroup
	for _, library := range libraries {
		left.Go(func() { nodes[0].play(t, library, leaving, counter(library, leaving), "") })
		waited.Go(func() { nodes[0].play(t, library, waiting, counter(library, waiting), "") })
	}
	pastDefaultTimeout := time.After(6 * time.Second)
	left.Wait()
	time.Sleep(time.Second) // The node has yet to notice that the last client has left.
	<-pastDefaultTimeout
	require.NoError(t, master.Signal(syscall.SIGCONT))
	waited.Wait()

	c := nodes[0].connect(t)
	for _, library := range libraries {
		got := c.do(t, "GET", counter(library, waiting)).raw
		// go-redis may have got UNCERTAIN for a write that the master has then dropped.
		require.True(t, got == "$1\r\n1\r\n" || got == "$-1\r\n" && library == "go-redis", "%s: %q", library, got)
		require.Equal(t, "$-1\r\n", c.do(t, "GET", counter(library, leaving)).raw, library)
	}
}

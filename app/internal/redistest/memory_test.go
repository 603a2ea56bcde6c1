//go:build linux

package redistest

import (
	"flag"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var heavyLoads = flag.Bool("heavy-loads", false, "run TestHeavyLoadsStayNearTheMemoryLimit, which moves several GB")

const (
	heavyLoadLimit = "node.memory_limit=256MiB"
	// loadTag is the name that the loads read, and the hash tag of the names that they write.
	loadTag = "value"
)

// TestHeavyLoadsStayNearTheMemoryLimit logs the peak of each node's resident memory under each load. The load
// goes to a node alone, and then to one of three nodes that has to forward it.
func TestHeavyLoadsStayNearTheMemoryLimit(t *testing.T) {
	if !*heavyLoads {
		t.Skip("runs only with -heavy-loads")
	}
	for name, load := range map[string]func(*testing.T, *process){
		"idle after a GET": idleAfterLargeReplies,
		"SET of one name":  func(t *testing.T, node *process) { setHugeValues(t, node, 1) },
		"SET of 20 names":  func(t *testing.T, node *process) { setHugeValues(t, node, 20) },
		"GET of one name":  getHugeValue,
		"unread replies":   leaveRepliesUnread,
	} {
		t.Run(name+"/alone", func(t *testing.T) {
			measureLoad(t, load, startAlone(t, heavyLoadLimit))
		})
		t.Run(name+"/forwarded", func(t *testing.T) {
			measureLoad(t, load, entryAndMasterFirst(t, startCluster(t, heavyLoadLimit))...)
		})
	}
}

// entryAndMasterFirst orders three nodes so that the second one is the master of the names of all loads.
func entryAndMasterFirst(t *testing.T, nodes []*process) []*process {
	t.Helper()
	c := nodes[0].connect(t)
	slot := c.do(t, "CLUSTER", "KEYSLOT", loadTag).integer()
	for _, span := range c.do(t, "CLUSTER", "SLOTS").items {
		if span.items[0].integer() <= slot && slot <= span.items[1].integer() {
			port := int(span.items[2].items[1].integer())
			i := slices.IndexFunc(nodes, func(p *process) bool { return p.port == port })
			nodes[1], nodes[i] = nodes[i], nodes[1]
			return nodes
		}
	}
	require.FailNow(t, "no node has the slot")
	return nil
}

// measureLoad sends a load to the first node.
func measureLoad(t *testing.T, load func(*testing.T, *process), nodes ...*process) {
	began := time.Now()
	load(t, nodes[0])
	for i, node := range nodes {
		peak := node.memory(t, "VmHWM")
		t.Logf("%s: peak %d MB, at the end %d MB, after %.1f s", []string{"entry node", "master", "third node"}[i],
			peak/1e6, node.memory(t, "VmRSS")/1e6, time.Since(began).Seconds())
		assert.Less(t, peak, int64(1e9))
		log, err := os.ReadFile(node.logFile)
		require.NoError(t, err)
		assert.NotContains(t, string(log), "lease")
	}
}

// memory returns a field of the process's status, in bytes.
func (p *process) memory(t *testing.T, field string) int64 {
	t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.running.Process.Pid))
	require.NoError(t, err)
	kib, err := strconv.ParseInt(string(regexp.MustCompile(field + `:\s*(\d+) kB`).FindSubmatch(status)[1]), 10, 64)
	require.NoError(t, err)
	return kib << 10
}

func (p *process) store(t *testing.T, name string, size int) {
	t.Helper()
	require.Equal(t, "+OK\r\n", p.connect(t).do(t, "SET", name, strings.Repeat("v", size)).raw)
}

// atOnce calls use for so many connections side by side.
func (p *process) atOnce(t *testing.T, connections int, use func(i int, c *conn)) {
	t.Helper()
	var running sync.WaitGroup
	defer running.Wait()
	for i := range connections {
		c := p.connect(t)
		require.NoError(t, c.SetDeadline(time.Now().Add(patience)))
		running.Go(func() { use(i, c) })
	}
}

// getAtOnce has each of so many connections read a value of a size once.
func (p *process) getAtOnce(t *testing.T, connections, size int) {
	t.Helper()
	p.store(t, loadTag, size)
	p.atOnce(t, connections, func(_ int, c *conn) {
		_, err := io.WriteString(c, "GET "+loadTag+"\r\n")
		assert.NoError(t, err)
		header, _ := c.in.ReadString('\n')
		if assert.Equal(t, fmt.Sprintf("$%d\r\n", size), header) {
			_, err = io.CopyN(io.Discard, c.in, int64(size+len("\r\n")))
			assert.NoError(t, err)
		}
	})
}

func idleAfterLargeReplies(t *testing.T, node *process) {
	node.getAtOnce(t, 2000, 900_000)
	time.Sleep(5 * time.Second) // The figure at the end is then that of idle connections.
}

func getHugeValue(t *testing.T, node *process) { node.getAtOnce(t, 20, 100e6) }

func setHugeValues(t *testing.T, node *process, names int) {
	value := make([]byte, 100e6)
	node.atOnce(t, 20, func(i int, c *conn) {
		name := fmt.Sprintf("{%s}%d", loadTag, i%names)
		_, err := fmt.Fprintf(c, "*3\r\n$3\r\nSET\r\n$%d\r\n%s\r\n$%d\r\n", len(name), name, len(value))
		assert.NoError(t, err)
		_, err = c.Write(value)
		assert.NoError(t, err)
		replies, err := c.exchange("\r\n", 1)
		assert.NoError(t, err)
		assert.Regexp(t, `^(\+OK|-OOM )`, replies[0].raw)
	})
	require.EqualValues(t, len(value), node.connect(t).do(t, "STRLEN", node.anyName(t)).integer())
}

func (p *process) anyName(t *testing.T) string {
	t.Helper()
	names := p.connect(t).do(t, "KEYS", "*").items
	require.NotEmpty(t, names)
	return strings.Fields(names[0].raw)[1]
}

func leaveRepliesUnread(t *testing.T, node *process) {
	node.store(t, loadTag, 1<<20)
	node.atOnce(t, 8, func(_ int, c *conn) {
		_, err := io.WriteString(c, strings.Repeat("GET "+loadTag+"\r\n", 250))
		assert.NoError(t, err)
	})
	c := node.connect(t)
	await(t, func() error {
		if info := c.do(t, "INFO", "stats").raw; strings.Contains(info, "evicted_clients:0") {
			return fmt.Errorf("no client was dropped:\n%s", info)
		}
		return nil
	})
	require.Len(t, c.do(t, "GET", loadTag).raw, len("$1048576\r\n\r\n")+1<<20)
}

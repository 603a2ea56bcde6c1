package server

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

// These tests are of what differs from Redis. Package redistest compares the rest with it.

const ok = "+OK\r\n"

// text reads a bulk string.
func (c *client) text() string {
	c.t.Helper()
	var length int
	_, err := fmt.Sscanf(c.line(), "$%d", &length)
	require.NoError(c.t, err)
	text, err := c.in.Peek(length)
	require.NoError(c.t, err)
	defer c.expect(string(text), "\r\n")
	return string(text)
}

func TestNothingOfATransactionRuns(t *testing.T) {
	c := start(t).connect(t)
	c.send("SET a old\n")
	c.expect(ok)
	for end, reply := range map[string]string{"EXEC": "-" + string(errExec), "discard": "+OK", "RESET": "+RESET"} {
		c.send("GET a\nMULTI\nSET a new\nSET b new\nGET a\nDEL a\nMULTI\nNONE\n", end, "\nGET a\nGET b\n")
		c.expect(bulk("old"), "-", string(errMulti), "\r\n", strings.Repeat("-"+errInTransaction+"\r\n", 6), reply, "\r\n", bulk("old"), "$-1\r\n")
	}
}

func TestOtherTypesGetAClearError(t *testing.T) {
	c := start(t).connect(t)
	c.send("HSET h f v\n")
	c.expect("-ERR unknown command 'HSET': ramkeep stores only strings, and has no hashes\r\n")
	for name := range lacking {
		require.Nil(t, findCommand([]byte(name)), name)
	}
}

func TestDumpReturnsWhatWasRestored(t *testing.T) {
	c := start(t).connect(t)
	c.send("NAME.DUMP 0\n", array("NAME.RESTORE", "{t}a", "", "0", "{t}gone", "x", "1", "{t}b", "\r\n", "4000000000000"), "NAME.DUMP 0 COUNT 9\n")
	c.expect("*2\r\n", bulk("0"), "*0\r\n", ok)
	c.expect("*2\r\n", bulk("0"), "*6\r\n", bulk("{t}a"), bulk(""), ":0\r\n", bulk("{t}b"), bulk("\r\n"), ":4000000000000\r\n")

	c.send("NAME.RESTORE c 1 0 d\n", "NAME.RESTORE c 1 0 d 1 x\n", "NAME.RESTORE c 1 0 d 1 -1\n", "EXISTS c\n")
	c.expect("-ERR wrong number of arguments for 'name.restore' command\r\n", "-", string(errNotInteger), "\r\n",
		"-ERR invalid expire time in 'name.restore' command\r\n", ":0\r\n")
}

func TestRepliesOfSeveralNamesAreBounded(t *testing.T) {
	c := start(t, func(s *setup) { s.limits.replySize = 1000 }).connect(t)
	large := strings.Repeat("l", 2000)
	c.send(array("MSET", "{t}a", large, "{t}"+large, "v"))
	c.expect(ok)
	for _, request := range []string{"MGET {t}a b", "KEYS *", "SCAN 0", "NAME.DUMP 0", "COMMAND"} {
		c.send(request, "\n")
		require.Regexp(t, "^-TOOLARGE the reply would be over 1000 bytes", c.line(), request)
	}
	c.send("MGET {t}a\n", "KEYS *a\n", "NAME.DUMP 0 COUNT 1\n")
	c.expect(array(large), array("{t}a"), "*2\r\n")
	require.NotEqual(t, "0", c.text())
	c.expect("*3\r\n", bulk("{t}a"), bulk(large), ":0\r\n")
}

func TestTooLongANameFailsAlone(t *testing.T) {
	c := start(t).connect(t)
	longest := strings.Repeat("n", core.MaxNameSize)
	c.send(array("MSET", "a", "1", longest+"n", "1"), "EXISTS a\n", array("SET", longest+"n", "1"), "SET b 1\n", array("SET", longest, "1"))
	require.Regexp(t, "^-TOOLARGE the name", c.line())
	c.expect(":0\r\n")
	require.Regexp(t, "^-TOOLARGE the name", c.line())
	c.expect(ok, ok)
}

func TestClientListHasOneLineForEachConnection(t *testing.T) {
	f := start(t)
	other, c := f.connect(t), f.connect(t)
	other.send("CLIENT SETNAME other\nCLIENT SETINFO lib-ver 1.2\n", array("CLIENT", "SETINFO", "LIB-NAME", "x\nid=9"),
		array("CLIENT", "SETNAME", strings.Repeat("n", longestLabel+1)))
	other.expect(ok, ok, "-ERR LIB-NAME cannot contain spaces, newlines or special characters.\r\n",
		"-ERR Client names cannot be longer than 1024 bytes.\r\n")

	c.send("CLIENT LIST\nCLIENT LIST ID 2 7\nCLIENT INFO\nCLIENT LIST TYPE pubsub\n")
	require.Regexp(t, "^id=1 addr="+other.LocalAddr().String()+" .* name=other .* lib-name= lib-ver=1.2\nid=2 .*\n$", c.text())
	require.Regexp(t, "^id=2 .*\n$", c.text())
	require.Regexp(t, "^id=2 .*\n$", c.text())
	require.Empty(t, c.text())

	require.NoError(t, other.Close())
	require.Eventually(t, func() bool { return len(f.clients.all()) == 1 }, patience, moment)
}

func TestNodeOnAWildcardAddressGivesTheOneThatWasDialed(t *testing.T) {
	c := start(t, func(s *setup) { s.address = "0.0.0.0:7379" }).connect(t)
	c.send("CLUSTER MYID\nCLUSTER NODES\nCLUSTER KEYSLOT {foo}bar\n")
	id := c.text()
	require.Len(t, id, 40)
	c.expect(bulk(fmt.Sprintf("%s %s@0 myself,master - 0 0 0 connected 0-16383\n", id, c.RemoteAddr())), ":12182\r\n")
}

func TestInfoAndConfigTellOfTheNode(t *testing.T) {
	for durability, fsync := range map[replication.Durability]string{replication.Sync: "always", replication.Async: "everysec"} {
		c := start(t, func(s *setup) { s.durability = durability }).connect(t)
		c.send("CONFIG GET append* appendonly\nSET a 1 EX 1000\n")
		c.expect(array("appendfsync", fsync, "appendonly", "yes"), ok)

		const uncounted = "# Cluster\r\ncluster_enabled:1\r\n\r\n# Keyspace\r\n" // on a busy machine
		info := uncounted
		for end := time.Now().Add(patience); info == uncounted && time.Now().Before(end); {
			c.send("INFO Keyspace cluster none\n")
			info = c.text()
		}
		require.Equal(t, uncounted+"db0:keys=1,expires=1,avg_ttl=0\r\n", info)
	}
}

func TestGlobWithManyStarsEnds(t *testing.T) {
	name := []byte(strings.Repeat("a", 10_000))
	require.False(t, glob(strings.Repeat("a*", 1000)+"b").matches(name))
	require.True(t, glob(strings.Repeat("*[a-b]", 1000)).matches(name))
}

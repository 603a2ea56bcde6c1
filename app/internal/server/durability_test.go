package server

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/replication"
)

func TestNoClientLearnsOfAWriteBeforeItIsDurable(t *testing.T) {
	f := start(t)
	release := f.disk.hold(t)
	writer := f.connect(t)
	writer.send(array("CHUNK.DEL", f.first), "PING\n")
	f.awaitApplied(t, 0)

	witnesses := map[*client]string{writer: ":1\r\n+PONG\r\n"}
	for request, reply := range map[string]string{
		array("CHUNK.GET", f.first):      "*1\r\n$-1\r\n",
		array("CHUNK.DEL", f.first):      ":0\r\n",
		array("CHUNK.PUT", f.first, "x"): "-NOTFOUND ",
		array("CHUNK.SCAN", "0"):         "*2\r\n$1\r\n0\r\n*0\r\n",
	} {
		c := f.connect(t)
		c.send(request)
		witnesses[c] = reply
	}
	for c := range witnesses {
		c.expectSilence()
	}
	bystander := f.connect(t)
	bystander.send("PING\n")
	bystander.expect("+PONG\r\n")

	release()
	for c, reply := range witnesses {
		c.expect(reply)
	}
}

func TestWritesGoOnWhileRepliesWaitAndShareFlushes(t *testing.T) {
	f := start(t)
	release := f.disk.hold(t)
	before := f.disk.syncs.Load()
	c := f.connect(t)
	const writes = 200
	for i := range writes {
		c.send("CHUNK.CREATE x\n")
		f.awaitApplied(t, i+2)
	}
	release()
	for range writes {
		c.ids(1)
	}
	require.Less(t, f.disk.syncs.Load()-before, int64(writes/10))
}

func TestFailedFlushTurnsHeldRepliesIntoErrors(t *testing.T) {
	f := start(t)
	release := f.disk.hold(t)
	c := f.connect(t)
	for i := range 3 { // so that batches are joined in the outbox
		c.send("ECHO before\n", "CHUNK.CREATE a\n", array("CHUNK.GET", f.first), "PING\n", "CHUNK.CREATE b\n")
		f.awaitApplied(t, 3+2*i)
	}
	c.send("*x")
	f.disk.failing.Store(true)
	release()

	for range 3 {
		c.expect(bulk("before"))
		for _, want := range []string{"-UNCERTAIN ", "-TRYAGAIN ", "+PONG", "-UNCERTAIN "} {
			line := c.line()
			require.True(t, strings.HasPrefix(line, want), "want %s, got %s", want, line)
		}
	}
	c.expect("-ERR Protocol error: invalid multibulk length\r\n")
	c.expectEnd()
}

func TestInAsyncModeOnlySyncWaits(t *testing.T) {
	f := start(t, func(s *setup) { s.durability = replication.Async })
	release := f.disk.hold(t)
	c := f.connect(t)
	c.send("CHUNK.CREATE a\n")
	c.ids(1)
	c.send("CHUNK.SYNC\n")
	c.expectSilence()
	c.send("CHUNK.CREATE b\n", "CHUNK.SYNC\n")
	f.awaitApplied(t, 3)
	release()
	c.expect("+OK\r\n")
	c.ids(1)
	c.expect("+OK\r\n")

	f.disk.failing.Store(true)
	c.send("CHUNK.CREATE c\n")
	c.ids(1)
	c.send("CHUNK.SYNC\n")
	c.expect("-UNCERTAIN ")
}

func TestCloseAnswersWhatWasApplied(t *testing.T) {
	f := start(t)
	release := f.disk.hold(t)
	idle, busy := f.connect(t), f.connect(t)
	busy.send("CHUNK.CREATE a b\n", "CHUNK.CREATE unfinis")
	f.awaitApplied(t, 3)

	closed := make(chan error, 1)
	go func() { closed <- f.Close() }()
	idle.expectEnd()
	busy.send("hed\n")
	busy.expectSilence()
	release()
	busy.ids(2)
	busy.expectEnd()
	require.NoError(t, <-closed)
	require.Equal(t, 3, f.applied())
}

func TestCloseGivesUpOnAStuckDisk(t *testing.T) {
	f := start(t, func(s *setup) { s.limits.shutdown = moment })
	f.disk.hold(t)
	c := f.connect(t)
	c.send("CHUNK.CREATE a\n")
	f.awaitApplied(t, 2)
	require.NoError(t, f.Close())
	reply, _ := c.in.ReadString('\n') // the connection may be cut first
	require.Regexp(t, "^(-UNCERTAIN |$)", reply)
}

func TestBatcherServesManyClientsWhoseRepliesPileUp(t *testing.T) {
	f := start(t, func(s *setup) { s.limits.unread = 1 })
	var clients []*client
	for range 20 {
		clients = append(clients, f.connect(t))
	}
	for round := range 20 {
		release := func() {}
		if round%5 == 0 { // The batcher gives up, and each outbox goes on alone.
			release = f.disk.hold(t)
		}
		for _, c := range clients {
			c.send(array("SET", "name", "value"))
			c.send(array("SET", "other", "value"))
		}
		if round%5 == 0 {
			clients[0].expectSilence()
		}
		release()
		for _, c := range clients {
			c.expect(ok, ok)
		}
	}
	for _, c := range clients {
		c.send(array("SET", "name", "last"))
		require.NoError(t, c.CloseWrite())
	}
	for _, c := range clients {
		c.expect(ok)
		c.expectEnd()
	}
}

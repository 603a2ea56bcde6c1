package server

import (
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func (f *fixture) awaitBuffers(t *testing.T, what string, holds func(BufferStats) bool) {
	t.Helper()
	require.Eventually(t, func() bool { return holds(f.Stats().Buffers) }, patience, time.Millisecond, what)
}

func (f *fixture) awaitNoBuffers(t *testing.T) {
	t.Helper()
	f.awaitBuffers(t, "all memory comes back", func(s BufferStats) bool { return s.Requests == 0 && s.Replies == 0 })
}

// watchBuffers returns a function that reports the most that the buffers have held since.
func (f *fixture) watchBuffers() (peak func() int64) {
	var most int64
	stop, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for {
			stats := f.Stats().Buffers
			most = max(most, stats.Requests+stats.Replies)
			select {
			case <-stop:
				return
			case <-time.After(200 * time.Microsecond):
			}
		}
	}()
	return func() int64 {
		close(stop)
		<-stopped
		return most
	}
}

func liveMemory() int64 {
	runtime.GC()
	runtime.GC() // The second empties the pools of spare buffers.
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestIdleConnectionsHoldLittle(t *testing.T) {
	const clients, most = 100, 16 << 10 // That includes the client's end.
	f := start(t, func(s *setup) { s.limits.idle = moment })
	value, names := strings.Repeat("v", 900_000), strings.Repeat("GET missing\n", 1000)
	writer := f.connect(t)
	writer.send(array("SET", "large", value))
	writer.expect(ok)
	before := liveMemory()
	for range clients {
		c := f.connect(t)
		c.send("GET large\n", array("EXISTS", value), names)
		c.expect(bulk(value), ":0\r\n", strings.Repeat("$-1\r\n", 1000))
	}
	f.awaitNoBuffers(t)
	require.Eventually(t, func() bool { return liveMemory()-before < clients*most }, patience, moment)
}

func TestLargeRequestsAndRepliesTakeTurns(t *testing.T) {
	const limit, size, clients = 2 * mib, 3 * mib, 8
	f := start(t, func(s *setup) { s.limits.buffers, s.limits.contendedStall, s.limits.idle = limit, patience, moment })
	value, peak := strings.Repeat("v", size), f.watchBuffers()
	var running sync.WaitGroup
	for i := range clients {
		c, name := f.connect(t), fmt.Sprint(i)
		running.Go(func() {
			for _, exchange := range [][2]string{
				{array("MSET", name, value[:size/2], name, value[size/2:]), ok},
				{array("SET", name, value), ok},
				{array("GET", name), bulk(value)},
				{array("MGET", "missing", name), "*2\r\n$-1\r\n" + bulk(value)},
				{array("GETDEL", name), bulk(value)},
			} {
				c.send(exchange[0])
				c.expect(exchange[1])
			}
		})
	}
	running.Wait()
	require.Less(t, peak(), int64(limit+3*size+mib), "the limit, and one GETDEL")
	require.Positive(t, f.Stats().Buffers.Waits)
	require.Zero(t, f.Stats().Buffers.Dropped)
	f.awaitNoBuffers(t)
}

// stallInRequest has a client send most of a request that is above the limit, and so take the turn.
func (f *fixture) stallInRequest(t *testing.T) *client {
	c, size := f.connect(t), 2*int(f.limits.buffers)
	c.send(array("ECHO", strings.Repeat("v", size))[:size])
	f.awaitBuffers(t, "the request is read", func(s BufferStats) bool { return s.Requests >= int64(size) })
	return c
}

func TestSmallCommandsGoOnWhileLargeOnesWait(t *testing.T) {
	f := start(t, func(s *setup) { s.limits.buffers, s.limits.contendedStall = mib, time.Hour })
	stalled, large, small := f.stallInRequest(t), f.connect(t), f.connect(t)
	large.send(array("SET", "large", strings.Repeat("v", 50_000)))
	f.awaitBuffers(t, "the large request waits", func(s BufferStats) bool { return s.Waiting == 1 })

	value := strings.Repeat("v", 4000)
	small.send(strings.Repeat(array("SET", "small", value)+"GET small\n", 20))
	small.expect(strings.Repeat(ok+bulk(value), 20))
	small.send("INFO\nCLIENT LIST\nQUIT\n")
	info, _ := small.in.ReadString(0)
	for _, want := range []string{
		"clients_waiting_for_buffers:1\r", "client_buffer_limit:1048576\r", `mem_clients_normal:2\d{6}\r`,
		`client_recent_max_input_buffer:2\d{6}\r`, "evicted_clients:0\r", `qbuf=2\d{6} `,
	} {
		require.Regexp(t, want, info)
	}

	large.expectSilence()
	require.NoError(t, stalled.Close())
	large.expect(ok)
}

func TestClientThatStallsInARequestIsDropped(t *testing.T) {
	f := start(t, func(s *setup) { s.limits.buffers, s.limits.contendedStall = mib, 4*moment })
	stalled, large := f.stallInRequest(t), f.connect(t)
	large.send(array("SET", "large", strings.Repeat("v", 20_000)))
	large.expect(ok)
	stalled.expectEnd()
}

func TestClientsThatDoNotReadAreDropped(t *testing.T) {
	const limit, clients = 8 * mib, 4
	f := start(t, func(s *setup) { s.limits.buffers, s.limits.contendedStall, s.limits.idle = limit, 4*moment, moment })
	writer := f.connect(t)
	writer.send(array("SET", "large", strings.Repeat("v", mib)))
	writer.expect(ok)
	peak := f.watchBuffers()
	for range clients {
		f.connect(t).send(strings.Repeat("GET large\n", 250))
	}
	f.awaitBuffers(t, "all are dropped", func(s BufferStats) bool { return s.Dropped >= clients })
	f.awaitConnections(t, 1)
	require.Less(t, peak(), int64(limit+3*mib))
	f.awaitNoBuffers(t)
}

func TestPipelineWithAWriteThatOutgrowsTheBuffersIsRefusedAndNotDropped(t *testing.T) {
	const gets = 100
	f := start(t, withNames, func(s *setup) { s.limits.buffers, s.limits.contendedStall = 8*mib, time.Second })
	c := f.connectAs(t, "redis-py", "5.0.0")
	c.send(array("SET", "large", strings.Repeat("v", mib)))
	c.expect(ok)
	// The client reads nothing until the node has taken all of this.
	c.send("INCR counter\n", strings.Repeat("GET large\n", gets),
		array("SET", "other", strings.Repeat("v", beyondSockets)))
	c.expect(":1\r\n")
	for range gets {
		if line := c.line(); strings.HasPrefix(line, "$") {
			require.Len(t, strings.TrimSpace(c.line()), mib)
		} else {
			require.Regexp(t, "^-(TRYAGAIN|UNAVAILABLE) .*clients.buffer_limit", line)
		}
	}
	require.Regexp(t, "^-TRYAGAIN .*clients.buffer_limit", c.line())
	require.Zero(t, f.Stats().Buffers.Dropped)
}

func TestRequestThatWaitsPastTheClientsTimeoutIsRefused(t *testing.T) {
	f := start(t, withNames, func(s *setup) {
		s.limits.buffers, s.limits.contendedStall, s.limits.readTimeout = mib, time.Hour, 1500*time.Millisecond
	})
	f.stallInRequest(t)
	c := f.connectAs(t, "go-redis", "9.24.0")
	c.send("INCR counter\n", array("SET", "large", strings.Repeat("v", beyondSockets)), "PING\n")
	require.Regexp(t, "^(:1|-UNCERTAIN )", c.line()) // The disk has only a second.
	c.expectStarts("-TRYAGAIN ", "+PONG")
	require.Empty(t, f.value(t, "large"))
}

func TestRequestThatCannotFitHoldsLittleWhileItWaits(t *testing.T) {
	const limit = 32 * mib
	f := start(t, func(s *setup) { s.limits.buffers, s.limits.contendedStall = limit, time.Hour })
	request := array("EXISTS", strings.Repeat("v", limit))
	first, second := f.connect(t), f.connect(t)
	first.send(request[:2*mib])
	f.awaitBuffers(t, "the first is read", func(s BufferStats) bool { return s.Requests > 2*mib && s.Requests < limit })
	var sending sync.WaitGroup
	defer sending.Wait()
	sending.Go(func() { second.send(request) })
	f.awaitBuffers(t, "the second waits", func(s BufferStats) bool { return s.Waiting == 1 })
	stats := f.Stats().Buffers
	require.Less(t, stats.Requests-stats.LargestRequests, int64(2*mib))

	first.send(request[2*mib:])
	first.expect(":0\r\n")
	second.expect(":0\r\n")
}

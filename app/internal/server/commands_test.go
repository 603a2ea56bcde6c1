package server

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

const missing = "00ff0000000000ff"

func TestRepliesThatNeedNoChunks(t *testing.T) {
	c := start(t).connect(t)
	for _, exchange := range [][2]string{
		{"pInG", "+PONG"},
		{"PING hi", "$2\r\nhi"},
		{`ECHO "a\r\nb"`, "$4\r\na\r\nb"},
		{"CHUNK.SYNC", "+OK"},
		{"CHUNK.GET " + missing, "*1\r\n$-1"},
		{"CHUNK.DEL " + missing, ":0"},
		{"PING a b", "-ERR wrong number of arguments for 'ping' command"},
		{"CHUNK.CREATE", "-ERR wrong number of arguments for 'chunk.create' command"},
		{"CHUNK.PUT a b c", "-ERR wrong number of arguments for 'chunk.put' command"},
		{`"no\r\n+OK" x`, "-ERR unknown command 'no  +OK', with args beginning with: 'x' "},
		{strings.Repeat("n", 999), "-ERR unknown command '" + strings.Repeat("n", 128) + "', with args beginning with: "},
		{"CHUNK.GET 12", `-ERR invalid chunk ID "12": want 16 hex digits`},
		{"CHUNK.SCAN -1", "-ERR invalid cursor"},
		{"CHUNK.SCAN 18446744073709551616", "-ERR invalid cursor"},
		{"CHUNK.SCAN 18446744073709551615", "*2\r\n$1\r\n0\r\n*0"},
		{"CHUNK.SCAN 0 COUNT", "-ERR syntax error"},
		{"CHUNK.SCAN 0 COUNT 0", "-ERR syntax error"},
		{"CHUNK.SCAN 0 MATCH *", "-ERR syntax error"},
		{"CHUNK.SCAN 0 COUNT x", "-ERR value is not an integer or out of range"},
		{"HELLO 4", "-NOPROTO unsupported protocol version"},
		{"HELLO x", "-ERR Protocol version is not an integer or out of range"},
		{"HELLO 3 SETNAME", "-ERR Syntax error in HELLO option 'SETNAME'"},
		{"HELLO 3 AUTH nobody secret", "-WRONGPASS invalid username-password pair or user is disabled."},
		{"CHUNK.GET " + missing, "*1\r\n$-1"}, // a failed HELLO changed nothing
	} {
		c.send(exchange[0], "\r\n")
		c.expect(exchange[1], "\r\n")
	}
}

func TestHelloSwitchesTheProtocol(t *testing.T) {
	c := start(t).connect(t)
	fields := func(version int) string {
		return bulk("server") + bulk("ramkeep") + bulk("version") + bulk(redisVersion) +
			bulk("proto") + fmt.Sprintf(":%d\r\n", version) + bulk("id") + ":1\r\n" +
			bulk("mode") + bulk("standalone") + bulk("role") + bulk("master") + bulk("modules") + "*0\r\n"
	}
	get := array("CHUNK.GET", missing)
	c.send("HELLO 3 setname me\n", get, "HELLO\n", "HELLO 2\n", get)
	c.expect("%7\r\n", fields(3), "*1\r\n_\r\n", "%7\r\n", fields(3), "*14\r\n", fields(2), "*1\r\n$-1\r\n")
}

func TestLifeOfChunks(t *testing.T) {
	c := start(t).connect(t)
	large := strings.Repeat("\x00\xff\r\n", 2<<20)
	c.send(array("chunk.create", "a", "", large))
	ids := c.ids(3)

	c.send(array("CHUNK.GET", ids[2], missing, ids[1], strings.ToUpper(ids[0])))
	c.expect("*4\r\n", bulk(large), "$-1\r\n", bulk(""), bulk("a"))

	c.send(array("CHUNK.PUT", ids[0], "b", ids[1], "c"), array("CHUNK.DEL", ids[2], ids[2], missing))
	c.expect("+OK\r\n", ":1\r\n")
	c.send(array("CHUNK.GET", ids[0], ids[1], ids[2]))
	c.expect("*3\r\n", bulk("b"), bulk("c"), "$-1\r\n")
}

func TestRefusedWriteChangesNothing(t *testing.T) {
	f := start(t)
	c := f.connect(t)
	c.send(array("CHUNK.PUT", f.first, "new", missing, "new"), array("CHUNK.DEL", f.first, "bad"), array("CHUNK.GET", f.first))
	require.Regexp(t, "^-NOTFOUND .*"+missing, c.line())
	require.Contains(t, c.line(), "-ERR invalid chunk ID")
	c.expect(array("first"))
}

func TestScanVisitsEachChunkOnceInBoundedPages(t *testing.T) {
	f := start(t)
	c := f.connect(t)
	const created = maxScanCount + defaultScanCount + 4
	c.send(array(append([]string{"CHUNK.CREATE"}, make([]string, created)...)...))
	want := append([]string{f.first}, c.ids(created)...)

	var got []string
	cursor := "0"
	for _, page := range []struct {
		options string
		size    int
	}{{"", defaultScanCount}, {" count 999999999999", maxScanCount}, {" COUNT 6", 5}} {
		c.send("CHUNK.SCAN ", cursor, page.options, "\n")
		c.expect("*2\r\n")
		c.line()
		cursor = c.line()
		got = append(got, c.ids(page.size)...)
	}
	require.Equal(t, "0", cursor)
	require.True(t, slices.Equal(want, got))
}

func TestOnlyASingleValueMayExceedTheReplySize(t *testing.T) {
	c := start(t, func(s *setup) { s.limits.replySize = 1000 }).connect(t)
	large, medium := strings.Repeat("l", 2000), strings.Repeat("m", 400)
	c.send(array("CHUNK.CREATE", large, medium))
	ids := c.ids(2)
	c.send(array("CHUNK.GET", ids[0]), array("CHUNK.GET", ids[1], ids[1], ids[1]), array("CHUNK.GET", ids[1], ids[1]))
	c.expect(array(large), "-TOOLARGE the reply would be over 1000 bytes; ask for fewer chunks at a time\r\n", array(medium, medium))
}

func TestNothingRunsAfterQuitOrHTTP(t *testing.T) {
	f := start(t)
	for request, reply := range map[string]string{
		"QUIT\r\n": "+OK\r\n",
		"POST / HTTP/1.1\r\nHost: localhost\r\n\r\n": "-ERR this port speaks the Redis protocol, not HTTP\r\n",
		"Host: localhost\r\n\r\n":                    "-ERR this port speaks the Redis protocol, not HTTP\r\n",
	} {
		c := f.connect(t)
		c.send(request, "CHUNK.DEL ", f.first, "\r\n")
		c.expect(reply)
		c.expectEnd()
	}
	require.Equal(t, 1, f.applied())
}

// roundTrips returns a function that runs a command of n chunks and reads its
// reply, without allocating.
func roundTrips(t testing.TB, name string, n int) func() {
	c := start(t).connect(t)
	value := strings.Repeat("v", 64)
	values := slices.Repeat([]string{value}, n)
	c.send(array(append([]string{"CHUNK.CREATE"}, values...)...))
	ids := c.ids(n)

	args, reply := values, array(ids...)
	switch name {
	case "CHUNK.GET":
		args, reply = ids, array(values...)
	case "CHUNK.PUT":
		args, reply = nil, "+OK\r\n"
		for _, id := range ids {
			args = append(args, id, value)
		}
	}
	request, received := []byte(array(append([]string{name}, args...)...)), make([]byte, len(reply))
	return func() {
		_, err := c.Write(request)
		if err == nil {
			_, err = io.ReadFull(c.in, received)
		}
		if err != nil || received[0] != reply[0] {
			t.Fatalf("%.80q: %v", received, err)
		}
	}
}

var bulkCommands = []string{"CHUNK.CREATE", "CHUNK.GET", "CHUNK.PUT"}

func TestNoAllocationPerChunk(t *testing.T) {
	const chunks = 2000
	for _, name := range bulkCommands {
		t.Run(name, func(t *testing.T) {
			require.Less(t, testing.AllocsPerRun(20, roundTrips(t, name, chunks)), float64(chunks/20))
		})
	}
}

func BenchmarkRoundTrip(b *testing.B) {
	for _, name := range bulkCommands {
		for _, chunks := range []int{1, 4000} {
			b.Run(fmt.Sprintf("%s/%d", name, chunks), func(b *testing.B) {
				roundTrip := roundTrips(b, name, chunks)
				b.ReportAllocs()
				for b.Loop() {
					roundTrip()
				}
				b.ReportMetric(float64(b.N*chunks)/b.Elapsed().Seconds(), "chunks/s")
			})
		}
	}
}

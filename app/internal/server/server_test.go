package server

import (
	"fmt"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// beyondSockets is more than the kernel buffers for a connection.
const beyondSockets = 48 << 20

func TestClientMayWriteALongPipelineBeforeItReads(t *testing.T) {
	c := start(t).connect(t)
	var requests, replies []string
	for i := range beyondSockets >> 12 {
		value := fmt.Sprintf("%4096d", i)
		requests, replies = append(requests, array("ECHO", value)), append(replies, bulk(value))
	}
	c.send(requests...)
	require.NoError(t, c.CloseWrite())
	c.expect(replies...)
	c.expectEnd()
}

func TestErrorReachesAClientThatIsStillSending(t *testing.T) {
	f := start(t)
	c := f.connect(t)
	c.send("CHUNK.CREATE a\n", "*2\r\n$12\r\nCHUNK.CREATE\r\n$2000000000\r\n")
	time.Sleep(2 * lingerSilence) // a hiccup of the client is not its end
	c.send(strings.Repeat("x", beyondSockets))
	c.ids(1)
	c.expect("-ERR Protocol error: invalid bulk length: a value holds at most 1073741824 bytes\r\n")
	c.expectEnd()

	next := f.connect(t)
	next.send("PING\n")
	next.expect("+PONG\r\n")
}

// askForMegabytes has c ask for far more than the sockets hold, and create a
// chunk after that. It returns the replies before that to the create.
func askForMegabytes(c *client) string {
	value := strings.Repeat("v", 1<<20)
	c.send(array("CHUNK.CREATE", value))
	c.send(strings.Repeat(array("CHUNK.GET", c.ids(1)[0]), beyondSockets>>20), "CHUNK.CREATE last\n")
	return strings.Repeat(array(value), beyondSockets>>20)
}

func TestUnreadRepliesPauseTheConnection(t *testing.T) {
	f := start(t, func(s *setup) { s.limits.unread = 1 << 20 })
	c := f.connect(t)
	replies := askForMegabytes(c)
	require.Never(t, func() bool { return f.applied() > 2 }, 4*moment, moment)
	c.expect(replies)
	c.ids(1)
}

func TestStalledClientIsDropped(t *testing.T) {
	for name, unread := range map[string]int{"over the limit": 1 << 20, "after its last request": defaultLimits.unread} {
		t.Run(name, func(t *testing.T) {
			f := start(t, func(s *setup) { s.limits.unread, s.limits.stall = unread, moment })
			c := f.connect(t)
			askForMegabytes(c)
			require.NoError(t, c.CloseWrite())
			require.Eventually(t, func() bool { return f.connections.Load() == 0 }, patience, time.Millisecond)
		})
	}
}

func TestClientWithinTheLimitMayPause(t *testing.T) {
	c := start(t, func(s *setup) { s.limits.stall = time.Millisecond }).connect(t)
	replies := askForMegabytes(c)
	time.Sleep(2 * moment)
	c.expect(replies)
}

func TestCloseGivesUpOnAClientThatDoesNotRead(t *testing.T) {
	f := start(t, func(s *setup) { s.limits.shutdown = moment })
	askForMegabytes(f.connect(t))
	f.awaitApplied(t, 3)
	require.NoError(t, f.Close())
	require.Zero(t, f.connections.Load())
}

func TestConnectionsAreLimited(t *testing.T) {
	f := start(t, func(s *setup) { s.limits.connections = 1 })
	first, second := f.connect(t), f.connect(t)
	second.expect("-ERR max number of clients reached\r\n")
	second.expectEnd()

	require.NoError(t, first.Close())
	require.Eventually(t, func() bool { return f.connections.Load() == 0 }, patience, time.Millisecond)
	third := f.connect(t)
	third.send("PING\n")
	third.expect("+PONG\r\n")
}

// flakyListener fails a few times, then gives connections that hide their
// socket, as those of TLS do.
type flakyListener struct {
	net.Listener
	failures int
}

func (l *flakyListener) Accept() (net.Conn, error) {
	if l.failures > 0 {
		l.failures--
		return nil, syscall.EMFILE
	}
	socket, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	type halfCloser interface {
		net.Conn
		CloseWrite() error
	}
	return struct{ halfCloser }{socket.(*net.TCPConn)}, nil
}

func TestServerOutlivesAcceptErrorsAndTakesAnyConnection(t *testing.T) {
	c := start(t, func(s *setup) { s.listener = &flakyListener{Listener: s.listener, failures: 3} }).connect(t)
	c.send("PING\n", "QUIT\n")
	c.expect("+PONG\r\n", "+OK\r\n")
	c.expectEnd()
}

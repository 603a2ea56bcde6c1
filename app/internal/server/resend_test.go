package server

import (
	"bufio"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
)

// outages has the *outage of each server.
var outages sync.Map

// outage stands for a zone whose master is down. The command DEAD.GET fails on it at once, and
// DEAD.INCR waits for it as a call in package route does, and then increments a name.
type outage struct{ waiting, over chan struct{} }

var _ = func() bool {
	commands["dead.get"] = &command{name: "dead.get", access: reads,
		run: func(*session, context.Context, [][]byte) error { return core.ErrUnavailable }}
	commands["dead.incr"] = &command{name: "dead.incr", minArgs: 1, maxArgs: 1, access: writes,
		run: func(s *session, ctx context.Context, args [][]byte) error {
			found, _ := outages.Load(s.Server)
			done := ctx.Done()
			found.(*outage).waiting <- struct{}{}
			select {
			case <-found.(*outage).over:
			case <-done:
			}
			if err := ctx.Err(); err != nil {
				return err
			}
			return increment(1)(s, ctx, args)
		}}
	return true
}()

func (f *fixture) beginOutage() *outage {
	o := &outage{waiting: make(chan struct{}, 100), over: make(chan struct{})}
	outages.Store(f.Server, o)
	return o
}

// value returns what a name holds in RAM, durable or not.
func (f *fixture) value(t testing.TB, name string) string {
	t.Helper()
	value, err := f.node.Store().Pipeline().Names().Get(t.Context(), []byte(name))
	require.NoError(t, err)
	return string(value)
}

func (f *fixture) awaitValue(t *testing.T, name, want string) {
	t.Helper()
	require.Eventually(t, func() bool { return f.value(t, name) == want }, patience, time.Millisecond)
}

func (f *fixture) awaitConnections(t *testing.T, want int64) {
	t.Helper()
	require.Eventually(t, func() bool { return f.connections.Load() == want }, patience, time.Millisecond)
}

func (f *fixture) goRedis(t *testing.T) *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: f.listener.Addr().String(), ReadTimeout: patience})
	t.Cleanup(func() { require.NoError(t, client.Close()) })
	return client
}

// connectAs returns a connection that has named its library.
func (f *fixture) connectAs(t *testing.T, library, version string) *client {
	t.Helper()
	c := f.connect(t)
	c.send(array("CLIENT", "SETINFO", "LIB-NAME", library), array("CLIENT", "SETINFO", "LIB-VER", version))
	c.expect(ok, ok)
	return c
}

// expectStarts reads a line for each of the starts.
func (c *client) expectStarts(starts ...string) {
	c.t.Helper()
	for i, want := range starts {
		line := c.line()
		require.True(c.t, strings.HasPrefix(line, want), "reply %d: want %s, got %s", i+1, want, line)
	}
}

func TestGoRedisDoesNotResendAPipelineThatHasWritten(t *testing.T) {
	f := start(t)
	pipeline := f.goRedis(t).Pipeline()
	read, write := pipeline.Do(t.Context(), "DEAD.GET"), pipeline.Incr(t.Context(), "counter")
	_, _ = pipeline.Exec(t.Context())
	require.Equal(t, "1", f.value(t, "counter"))
	require.ErrorContains(t, read.Err(), "UNAVAILABLE ")
	require.NoError(t, write.Err())
}

func TestTryAgainIsKeptWhereItCannotRepeatAWrite(t *testing.T) {
	f := start(t)
	for name, test := range map[string]struct {
		library, requests string
		want              []string
	}{
		"alone":        {"go-redis(,go1.26)", "DEAD.GET\n", []string{"-TRYAGAIN "}},
		"before reads": {"go-redis(,go1.26)", "DEAD.GET\nEXISTS x\n", []string{"-TRYAGAIN ", ":0"}},
		"between two writes": {"go-redis(,go1.26)", "DEL x\nDEAD.GET\nDEL x\nDEAD.GET\n",
			[]string{":0", "-UNAVAILABLE ", ":0", "-TRYAGAIN "}},
		"unknown, first": {"other", "DEAD.GET\nSET y 1\n", []string{"-UNAVAILABLE ", "+OK"}},
		"unknown, later": {"other", "PING\nDEAD.GET\nDEL x\n", []string{"+PONG", "-TRYAGAIN ", ":0"}},
		"ioredis":        {"ioredis", "DEAD.GET\nDEL x\n", []string{"-TRYAGAIN ", ":0"}},
	} {
		t.Run(name, func(t *testing.T) {
			c := f.connectAs(t, test.library, "9.24.0")
			c.send(test.requests)
			c.expectStarts(test.want...)
		})
	}
	t.Run("import", func(t *testing.T) { // Released versions stop at a code that they do not know.
		c := f.connect(t)
		c.send("RAMKEEP.NODES\n")
		c.expectStarts("*1", "$", "")
		c.send("DEAD.GET\nDEL x\n")
		c.expectStarts("-TRYAGAIN ", ":0")
	})
}

func TestRefusalWaitsForTheRestOfItsPipeline(t *testing.T) {
	f := start(t)
	c := f.connect(t)
	c.send("DEAD.GET\nINCR cou")
	time.Sleep(2 * pipelinePause)
	c.send("nter\n")
	c.expectStarts("-UNAVAILABLE ", ":1")

	// The write is applied only after the longest hold.
	outage := f.beginOutage()
	c.send("DEAD.GET\nECHO " + strings.Repeat("x", 10_000) + "\nDEAD.INCR counter\n")
	c.expectStarts("-UNAVAILABLE ")
	close(outage.over)
	c.expectStarts("$10000", "xxx", ":2")
}

func TestLoadingIsNotFollowedByAWrite(t *testing.T) {
	f := start(t, func(s *setup) { s.stayClosed = true })
	c := f.connectAs(t, "redis-py", "6.4.0") // It resends a pipeline for LOADING in any place.
	c.send("ECHO a\nGET a\nINCR cou")
	c.expectStarts("$1", "a", "-UNAVAILABLE ")
	f.Open()
	c.send("nter\n")
	c.expectStarts(":1")
}

func TestRetractedReadDoesNotInviteResendingALaterWrite(t *testing.T) {
	f := start(t, withNames)
	release := f.disk.hold(t)
	f.connect(t).send("SET name value\n")
	f.awaitValue(t, "name", "value")
	alone, pipelined := f.connect(t), f.connect(t)
	alone.send("GET name\n")
	pipelined.send("GET name\n")
	pipelined.expectSilence()
	pipelined.send("INCR counter\n")
	f.awaitValue(t, "counter", "1")
	f.disk.failing.Store(true)
	release()
	alone.expectStarts("-TRYAGAIN ")
	pipelined.expectStarts("-UNAVAILABLE ", "-UNCERTAIN ")
}

func TestClientWithATimeoutIsAnsweredWhileTheDiskIsFrozen(t *testing.T) {
	f := start(t, withNames, func(s *setup) { s.limits.readTimeout = 1500 * time.Millisecond })
	patient := f.connectAs(t, "ioredis", "5.8.2")
	release := f.disk.hold(t)
	patient.send("INCR other\n")
	err := f.goRedis(t).Incr(t.Context(), "counter").Err()
	require.ErrorContains(t, err, "UNCERTAIN ")
	require.ErrorContains(t, err, errDisksLate.Error())
	require.Equal(t, "1", f.value(t, "counter"))
	release()
	patient.expect(":1\r\n")
}

func TestTimeoutCoversAWholePipeline(t *testing.T) {
	const commands = 3000 // They take several reads.
	check := func(t *testing.T, f *fixture, c *client, send func(string)) {
		outage := f.beginOutage()
		send("CLIENT SETINFO LIB-NAME go-redis\n")
		c.expect(ok)
		send("DEAD.INCR counter\n" + strings.Repeat("INCR counter\n", commands))
		for range 1 + commands {
			require.Regexp(t, "^-TRYAGAIN .*clients.read_timeout", c.line())
		}
		close(outage.over)
		send("INCR counter\n")
		c.expect(":1\r\n")
	}
	shortTimeout := func(s *setup) { s.limits.readTimeout = 1500 * time.Millisecond }
	t.Run("plain", func(t *testing.T) {
		f := start(t, shortTimeout)
		c := f.connect(t)
		check(t, f, c, func(requests string) { c.send(requests) })
	})
	t.Run("TLS", func(t *testing.T) {
		public, private, err := ed25519.GenerateKey(nil)
		require.NoError(t, err)
		template := &x509.Certificate{DNSNames: []string{"node"}, NotAfter: time.Now().Add(time.Hour)}
		raw, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
		require.NoError(t, err)
		certificate, err := x509.ParseCertificate(raw)
		require.NoError(t, err)
		roots := x509.NewCertPool()
		roots.AddCert(certificate)
		f := start(t, shortTimeout, func(s *setup) {
			own := tls.Certificate{Certificate: [][]byte{raw}, PrivateKey: private}
			s.listener = tls.NewListener(s.listener, &tls.Config{Certificates: []tls.Certificate{own}})
		})
		c := f.connect(t)
		secured := tls.Client(c.TCPConn, &tls.Config{RootCAs: roots, ServerName: "node"})
		c.in = bufio.NewReader(secured)
		check(t, f, c, func(requests string) {
			_, err := io.WriteString(secured, requests)
			require.NoError(t, err)
		})
	})
}

func TestPoliciesOfStockClients(t *testing.T) {
	for record, want := range map[clientRecord]time.Duration{
		{library: "go-redis(,go1.26)", libraryVersion: "9.21.0"}: 3 * time.Second,
		{library: "go-redis(,go1.26)", libraryVersion: "9.22.0"}: 5 * time.Second,
		{library: "go-redis(,go1.26)", libraryVersion: "10.0.0"}: 5 * time.Second,
		{library: "redis-py", libraryVersion: "7.1.0"}:           0,
		{library: "redis-py(django)", libraryVersion: "8.0.0"}:   5 * time.Second,
		{library: "node-redis", libraryVersion: "6.4"}:           0,
		{}: 0,
	} {
		require.Equal(t, want, policyOf(record, 0).timeout, "%+v", record)
	}
}

func TestCommandsOfAClientThatHasLeftAreDropped(t *testing.T) {
	for name, library := range map[string]string{"at once": "go-redis", "after its timeout": "other"} {
		t.Run(name, func(t *testing.T) {
			f := start(t, func(s *setup) { s.limits.halfCloseWindow = moment })
			outage, c := f.beginOutage(), f.connectAs(t, library, "9.24.0")
			c.send("DEAD.INCR counter\nINCR counter\nSET counter 7\n")
			<-outage.waiting
			c.send("INCR counter\n") // It stays in the socket.
			if library != "go-redis" {
				time.Sleep(moment)
			}
			require.NoError(t, c.Close())
			close(outage.over) // That is before the next regular check.
			f.awaitConnections(t, 0)
			require.Empty(t, f.value(t, "counter"))
		})
	}
}

func TestClientThatOnlyEndsItsRequestsIsServed(t *testing.T) {
	f := start(t, withNames, func(s *setup) { s.limits.halfCloseWindow = time.Second })
	outage, c := f.beginOutage(), f.connect(t)
	c.send("DEAD.INCR counter\nINCR counter\n")
	require.NoError(t, c.CloseWrite())
	time.Sleep(f.limits.halfCloseWindow + 2*checkInterval)
	release := f.disk.hold(t)
	close(outage.over)
	f.awaitValue(t, "counter", "2")
	release()
	c.expect(":1\r\n:2\r\n")
	c.expectEnd()
}

func TestCloseAnswersTheRestOfAPipeline(t *testing.T) {
	f := start(t)
	outage, c := f.beginOutage(), f.connectAs(t, "redis-py", "7.0.0")
	c.send("INCR counter\nDEAD.INCR counter\nINCR counter\n")
	<-outage.waiting
	c.send("INCR counter\n")
	closed := make(chan error, 1)
	go func() { closed <- f.Close() }()
	<-f.stopping.Done()
	close(outage.over)
	c.expectStarts(":1", ":2", "-TRYAGAIN ", "-TRYAGAIN ")
	c.expectEnd()
	require.NoError(t, <-closed)
	require.Equal(t, "2", f.value(t, "counter"))
}

func TestRequestOverALimitDoesNotCutAPipelineShort(t *testing.T) {
	c := start(t).connectAs(t, "redis-py", "7.0.0")
	tooMany := fmt.Sprintf("*%d\r\n%s", resp.MaxArguments+1, strings.Repeat(bulk("x"), resp.MaxArguments+1))
	c.send("INCR counter\n", tooMany, "INCR counter\n", "*x\n")
	c.expectStarts(":1", "-ERR Protocol error: invalid multibulk length: over", ":2", "-ERR Protocol error")
	c.expectEnd()
}

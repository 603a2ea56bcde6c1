package server

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/app/internal/secret"
	"github.com/ramkeep/ramkeep/backends/direct"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/network/inproc"
	"github.com/ramkeep/ramkeep/replication"
)

const (
	// patience bounds a wait that ends at once unless there is a bug.
	patience = 30 * time.Second
	// moment is how long we watch for what must not happen.
	moment = 50 * time.Millisecond
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// disk is a Device whose syncs a test can count, hold up and fail.
type disk struct {
	core.Device
	gate    sync.RWMutex
	syncs   atomic.Int64
	failing atomic.Bool
}

type diskLog struct {
	core.Log
	disk *disk
}

func (d *disk) Create(name string) (core.Log, error) {
	log, err := d.Device.Create(name)
	return diskLog{log, d}, err
}

func (d *disk) Open(name string) (core.Log, error) {
	log, err := d.Device.Open(name)
	return diskLog{log, d}, err
}

func (l diskLog) Sync() error {
	l.disk.gate.RLock()
	defer l.disk.gate.RUnlock()
	l.disk.syncs.Add(1)
	if l.disk.failing.Load() {
		return io.ErrShortWrite
	}
	return l.Log.Sync()
}

// hold stops all syncs until the result is called, or the test ends.
func (d *disk) hold(t *testing.T) (release func()) {
	d.gate.Lock()
	release = sync.OnceFunc(d.gate.Unlock)
	t.Cleanup(release)
	return release
}

// fixture is a Server on a real store, which holds one chunk at first.
type fixture struct {
	*Server
	disk  *disk
	first string // the ID of that chunk, whose value is "first"
}

type setup struct {
	password   string
	limits     limits
	durability replication.Durability
	listener   net.Listener
	// address is what the node goes by. Nothing listens on it.
	address string
	// stayClosed leaves it to the test to call Open.
	stayClosed bool
	// names creates the zones for names at once. Otherwise the first command on a name does, which needs the disk.
	names bool
}

func withNames(s *setup) { s.names = true }

func start(t testing.TB, changes ...func(*setup)) *fixture {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	s := setup{limits: defaultLimits, listener: listener}
	for _, change := range changes {
		change(&s)
	}

	device, err := direct.Open(t.TempDir())
	require.NoError(t, err)
	f := &fixture{disk: &disk{Device: device}}
	log, err := chunklog.Open(t.Context(), f.disk, chunklog.Options{FlushInterval: time.Minute})
	require.NoError(t, err)
	node, err := replication.Start(t.Context(), replication.Options{
		Log: log, Transport: inproc.New(), PeerAddress: "127.0.0.1:0", Durability: s.durability, RequestTimeout: time.Second,
		Address: s.address,
	})
	require.NoError(t, err)
	require.NoError(t, node.Ready(t.Context()))
	ids, err := node.Store().Create(t.Context(), []byte("first"))
	require.NoError(t, err)
	if s.names {
		entries := make([]core.Entry, 256) // They reach every partition, so each has its backup afterwards.
		for i := range entries {
			entries[i].Name = fmt.Append(nil, "filler:", i)
		}
		require.NoError(t, node.Store().Names().SetAll(t.Context(), entries...))
	}
	require.NoError(t, node.Store().Sync(t.Context()))

	f.first = ids[0].String()
	f.Server = serve(s.listener, Config{Node: node, Lock: secret.NewLock(s.password), Logger: slog.New(slog.DiscardHandler), Acknowledged: func(time.Duration) {}}, s.limits)
	if !s.stayClosed {
		f.Open()
	}
	t.Cleanup(func() {
		require.NoError(t, f.Close())
		for _, part := range []io.Closer{node, log, device} {
			if err := part.Close(); !f.disk.failing.Load() {
				require.NoError(t, err)
			}
		}
	})
	return f
}

// applied counts the chunks in RAM, durable or not.
func (f *fixture) applied() int {
	ids, _, _ := f.node.Store().Pipeline().Scan(context.Background(), nil, 0, 1<<20) // an error shows as a wrong count
	return len(ids)
}

func (f *fixture) awaitApplied(t *testing.T, chunks int) {
	t.Helper()
	require.Eventually(t, func() bool { return f.applied() == chunks }, patience, time.Millisecond)
}

// client sees the bytes on the wire.
type client struct {
	*net.TCPConn
	t  testing.TB
	in *bufio.Reader
}

func (f *fixture) connect(t testing.TB) *client {
	t.Helper()
	socket, err := net.DialTCP("tcp", nil, f.listener.Addr().(*net.TCPAddr))
	require.NoError(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	require.NoError(t, socket.SetDeadline(time.Now().Add(patience)))
	return &client{TCPConn: socket, t: t, in: bufio.NewReader(socket)}
}

func array(args ...string) string {
	var w resp.Writer
	w.Array(len(args))
	for _, arg := range args {
		w.BulkString(arg)
	}
	return string(w.Bytes())
}

func bulk(value string) string { return fmt.Sprintf("$%d\r\n%s\r\n", len(value), value) }

func (c *client) send(requests ...string) {
	c.t.Helper()
	_, err := io.WriteString(c, strings.Join(requests, ""))
	require.NoError(c.t, err)
}

func (c *client) expect(replies ...string) {
	c.t.Helper()
	want := strings.Join(replies, "")
	got := make([]byte, len(want))
	n, err := io.ReadFull(c.in, got)
	require.True(c.t, want == string(got), "want %.300q\n got %.300q (%v)", want, got[:n], err)
}

// line returns the next line without its end.
func (c *client) line() string {
	c.t.Helper()
	line, err := c.in.ReadString('\n')
	require.NoError(c.t, err)
	return strings.TrimSuffix(line, "\r\n")
}

// ids reads an array of n IDs.
func (c *client) ids(n int) []string {
	c.t.Helper()
	c.expect(fmt.Sprintf("*%d\r\n", n))
	ids := make([]string, n)
	for i := range ids {
		c.expect("$16\r\n")
		ids[i] = c.line()
	}
	return ids
}

func (c *client) expectSilence() {
	c.t.Helper()
	require.NoError(c.t, c.SetReadDeadline(time.Now().Add(moment)))
	early, _ := c.in.Peek(1)
	require.Empty(c.t, string(early))
	require.NoError(c.t, c.SetReadDeadline(time.Now().Add(patience)))
}

func (c *client) expectEnd() {
	c.t.Helper()
	rest, err := io.ReadAll(c.in)
	require.NoError(c.t, err)
	require.Empty(c.t, string(rest))
}

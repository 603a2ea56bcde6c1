package web

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/secret"
	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/network/inproc"
	"github.com/ramkeep/ramkeep/replication"
)

const (
	name = `<img src=x onerror=document.title=1>:7379`
	rack = `</td><script>document.title=2</script><b id="planted">&amp;`

	// patience bounds a wait that ends within seconds unless there is a bug.
	patience = 30 * time.Second
)

// gate holds up those who pass it while it is shut.
type gate struct{ mu sync.RWMutex }

func (g *gate) pass() {
	g.mu.RLock()
	defer g.mu.RUnlock()
}

// shut returns a function that opens the gate. The end of the test does so too.
func (g *gate) shut(t *testing.T) (open func()) {
	g.mu.Lock()
	open = sync.OnceFunc(g.mu.Unlock)
	t.Cleanup(open)
	return open
}

type gatedListener struct {
	net.Listener
	gate *gate
}

func (l gatedListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return gatedConn{conn, l.gate}, err
}

type gatedConn struct {
	net.Conn
	gate *gate
}

func (c gatedConn) Write(p []byte) (int, error) {
	c.gate.pass()
	return c.Conn.Write(p)
}

// stagedNode is a real node whose status a test can hold up or replace.
type stagedNode struct {
	*replication.Node
	statuses gate
	staged   atomic.Pointer[replication.Status]
}

func (n *stagedNode) Status(ctx context.Context) (replication.Status, error) {
	n.statuses.pass()
	if staged := n.staged.Load(); staged != nil {
		return *staged, nil
	}
	return n.Node.Status(ctx)
}

// site is the admin port of a lone node.
type site struct {
	*Server
	address string
	node    *stagedNode
	// answers can make the port as silent as that of a stopped process.
	answers gate
}

func serve(t *testing.T, password string) *site {
	t.Helper()
	device, err := memory.New(memory.Options{})
	require.NoError(t, err)
	log, err := chunklog.Open(t.Context(), device, chunklog.Options{ZoneSize: 1 << 20, SegmentSize: 64 << 10})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, log.Close()) })
	node, err := replication.Start(t.Context(), replication.Options{
		Log: log, Transport: inproc.New(), PeerAddress: "node:1", Address: name, Rack: rack,
	})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, node.Close()) })
	require.NoError(t, node.Ready(t.Context()))
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	s := &site{address: listener.Addr().String(), node: &stagedNode{Node: node}}
	s.Server = Serve(listener, Config{
		Log: log, Node: s.node, Metrics: http.NotFoundHandler(), Address: name, Opened: func() bool { return true },
		Lock: secret.NewLock(password), Logger: slog.New(slog.DiscardHandler), Refused: func(string, error) {},
		Secure: func(l net.Listener) net.Listener { return gatedListener{l, &s.answers} },
	})
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	return s
}

// browser reaches nothing but loopback.
func browser(t *testing.T) context.Context {
	t.Helper()
	path, err := exec.LookPath("chromium")
	if err != nil && os.Getenv("RAMKEEP_TEST_ALL") != "1" {
		t.Skipf("%v: install Debian's chromium", err)
	}
	require.NoError(t, err)
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(path), chromedp.NoSandbox, chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	return ctx
}

// tab is a browser that shows a site's page.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func visit(t *testing.T, browser context.Context, s *site) tab {
	t.Helper()
	require.NoError(t, chromedp.Do(browser, chromedp.Navigate("http://anyone:sesame@"+s.address+"/")))
	return tab{t, browser}
}

// evaluate returns the value of a JavaScript expression as text.
func (b tab) evaluate(expression string) string {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
	require.NoError(b.t, err, expression)
	return value
}

// shows waits until an expression has a value.
func (b tab) shows(expression, want string) {
	b.t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		got := b.evaluate(expression)
		if got == want {
			return
		}
		require.True(b.t, time.Now().Before(deadline), "%s is %q, not %q", expression, got, want)
	}
}

func find(selector string) string { return "document.querySelector(" + strconv.Quote(selector) + ")" }

func findAll(selector string) string {
	return "[...document.querySelectorAll(" + strconv.Quote(selector) + ")]"
}

func text(selector string) string  { return find(selector) + "?.textContent" }
func count(selector string) string { return findAll(selector) + ".length" }

// texts is an expression for the texts of all matching elements, with "|" between them.
func texts(selector string) string { return findAll(selector) + `.map((e) => e.textContent).join("|")` }

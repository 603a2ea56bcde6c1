package web

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/secret"
	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/network/inproc"
	"github.com/ramkeep/ramkeep/replication"
)

const (
	name = `<img src=x onerror=document.title=1>:7379`
	rack = `</td><script>document.title=2</script><b id="planted">&amp;`
)

func serve(t *testing.T, password string) (s *Server, address string) {
	t.Helper()
	device, err := memory.New(memory.Options{})
	require.NoError(t, err)
	log, err := chunklog.Open(t.Context(), device, chunklog.Options{ZoneSize: 1 << 20, SegmentSize: 64 << 10})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, log.Close()) })
	node, err := replication.Start(t.Context(), replication.Options{Log: log, Transport: inproc.New(), PeerAddress: "node:1", Address: name, Rack: rack})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, node.Close()) })
	require.NoError(t, node.Ready(t.Context()))
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	s = Serve(listener, Config{
		Log: log, Node: node, Metrics: http.NotFoundHandler(), Address: name, Opened: func() bool { return true }, Lock: secret.NewLock(password),
		Secure: func(l net.Listener) net.Listener { return l }, Logger: slog.New(slog.DiscardHandler), Refused: func(string, error) {},
	})
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	return s, listener.Addr().String()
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
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.NoSandbox,
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.Flag("no-proxy-server", true))...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	return ctx
}

func TestPageShowsAThousandZonesAndKeepsTextAsText(t *testing.T) {
	ctx := browser(t)
	s, address := serve(t, "sesame")
	for creator := range core.NodeID(1000) {
		require.NoError(t, s.Node.Store().Restore(ctx, []core.ChunkID{core.NewChunkID(100+creator, 1)}, [][]byte{[]byte("value")}))
	}
	shows := func(expression, want string) {
		t.Helper()
		for got := "nothing"; got != want; time.Sleep(20 * time.Millisecond) {
			now, err := chromedp.Run(ctx, chromedp.Evaluate[string]("String("+expression+")"))
			require.NoError(t, err, "%s was %q, not %q", expression, got, want)
			got = now
		}
	}
	text := func(selector string) string {
		return "document.querySelector(" + strconv.Quote(selector) + ")?.textContent"
	}
	count := func(selector string) string {
		return "document.querySelectorAll(" + strconv.Quote(selector) + ").length"
	}

	require.NoError(t, chromedp.Do(ctx, chromedp.Navigate("http://anyone:sesame@"+address+"/")))
	shows(text("#verdict"), "healthy")
	shows(text("#served"), "1,000 of 1,000")
	shows(text("#nodes td:nth-child(1)"), name)
	shows(text("#nodes td:nth-child(2)"), rack)
	shows(text("#zones td:nth-child(3)"), name)
	shows(count("img, #planted, td script"), "0")
	shows("document.title", "ramkeep "+name)
	shows(count("#zones tbody tr"), "25")
	shows(count("#logs tbody canvas"), "25")
	shows(`performance.getEntriesByType("resource").every((r) => new URL(r.name).host === location.host)`, "true")

	require.NoError(t, chromedp.Do(ctx, chromedp.Click("#zones .on")))
	shows(text("#zones .count"), "1,000 in all, page 2 of 40")
	zone := s.Log.Zones()[777].ID.String()
	require.NoError(t, chromedp.Do(ctx, chromedp.SendKeys("#logs input", zone)))
	shows(text("#logs .count"), "1 of 1,000 in all")
	shows(text("#logs td.id"), zone)

	require.NoError(t, s.Node.Store().Restore(ctx, []core.ChunkID{core.NewChunkID(100, 2)}, [][]byte{nil}))
	shows(text("#chunks"), "1,001")
	require.NoError(t, s.Close())
	shows(text("#verdict"), "no answer")
}

func TestPagesChangeNothingAndKnowTheirHost(t *testing.T) {
	s, address := serve(t, "")
	for _, c := range []struct {
		method, url string
		want        int
	}{
		{"GET", "http://" + address + "/", 200},
		{"GET", "http://localhost/page/logs?page=-7&filter=%3C", 200},
		{"GET", "http://rebound.example/page/cluster", 403},
		{"GET", "http://rebound.example/healthz", 200},
		{"POST", "http://localhost/", 405},
		{"GET", "http://localhost/debug/pprof/goroutine?debug=1", 200},
		{"GET", "http://localhost/debug/pprof/profile?seconds=1000000", 400},
		{"GET", "http://localhost/nothing", 404},
	} {
		reply := httptest.NewRecorder()
		s.http.Handler.ServeHTTP(reply, httptest.NewRequest(c.method, c.url, nil))
		require.Equal(t, c.want, reply.Code, "%s %s", c.method, c.url)
	}
}

func TestIdleConnectionsMakeWayForAProbe(t *testing.T) {
	_, address := serve(t, "sesame")
	var idle []net.Conn
	for range maxConnections + 1 {
		conn, err := net.Dial("tcp", address)
		require.NoError(t, err)
		defer func() { _ = conn.Close() }()
		idle = append(idle, conn)
	}
	last := idle[maxConnections]
	require.NoError(t, errors.Join(last.SetDeadline(time.Now().Add(5*time.Second)), idle[0].SetDeadline(time.Now().Add(5*time.Second))))
	_, err := io.WriteString(last, "GET /healthz HTTP/1.0\r\n\r\n")
	require.NoError(t, err)
	reply, err := io.ReadAll(last)
	require.NoError(t, err)
	require.Contains(t, string(reply), "200 OK")
	_, err = idle[0].Read(make([]byte, 1))
	require.ErrorIs(t, err, io.EOF)
}

package web

import (
	"errors"
	"io"
	"net"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/admin"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

func TestPageShowsAThousandZonesAndKeepsTextAsText(t *testing.T) {
	ctx, s := browser(t), serve(t, "sesame")
	for creator := range core.NodeID(1000) {
		require.NoError(t, s.node.Store().Restore(ctx, []core.ChunkID{core.NewChunkID(100+creator, 1)}, [][]byte{[]byte("value")}))
	}
	shows := visit(t, ctx, s).shows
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

	require.NoError(t, s.node.Store().Restore(ctx, []core.ChunkID{core.NewChunkID(100, 2)}, [][]byte{nil}))
	shows(text("#chunks"), "1,001")
}

func TestPageShowsWhatIsUnknownAndWhatIsWrong(t *testing.T) {
	ctx, s := browser(t), serve(t, "")
	// The first node also has a zone in RAM that it no longer serves, which counts in no total of chunks.
	nodes := []replication.NodeStatus{
		{ID: 1, Address: "a:1", Roles: []string{}, Up: true, Zones: 2, Chunks: 900, RAM: 4096, Warnings: []string{rack}},
		{ID: 2, Address: "b:1", Roles: []string{}},
	}
	none := []string{}
	known := replication.ZoneStatus{ID: 1, Backups: none, Behind: none, Served: true, Chunks: 700, Bytes: 2048}
	unknown := replication.ZoneStatus{ID: 2, Backups: none, Behind: none, Unknown: true, Problem: "its master is down"}
	const totals = "#up, #tolerated, #served, #chunks, #size, #ram"

	status := replication.Status{Nodes: nodes, Zones: []replication.ZoneStatus{known, unknown}}
	s.node.staged.Store(&status)
	shows := visit(t, ctx, s).shows
	shows(text("#verdict"), "1 of 2 zones not served")
	shows(texts("#reasons li"), "zone 0000000000000002: its master is down")
	shows(texts(totals), "1 of 2|0|1 of 2|at least 700|at least 2.0 KiB|at least 4.0 KiB")
	require.Contains(t, admin.Status{Status: status}.Summary(), " 700 chunks (2")
	shows(texts("#zones td:nth-child(6), #zones td:nth-child(7)"), "unknown|unknown|700|2.0 KiB")
	shows(texts("#nodes tr:nth-child(2) .n"), "unknown|unknown|unknown|unknown|unknown|unknown")
	shows(texts("#nodes div.warn"), rack)

	s.node.staged.Store(&replication.Status{
		Problem: "no majority", Reasons: []string{name}, Nodes: nodes[1:], Zones: []replication.ZoneStatus{unknown},
	})
	shows(text("#verdict"), "not serving")
	shows(texts(totals+", #logged, #written"), "0 of 1|unknown|0 of 1|unknown|unknown|unknown|unknown|unknown")
	shows(texts("#reasons li"), "no majority|"+name)

	s.node.staged.Store(&replication.Status{
		Reasons: []string{"a superpeer is down"}, ToleratedFailures: 1, Nodes: nodes, Zones: []replication.ZoneStatus{known},
	})
	shows(text("#verdict"), "not healthy")
	shows(texts(totals), "1 of 2|1|1 of 1|700|2.0 KiB|4.0 KiB")
	shows(texts("#reasons li"), "a superpeer is down")
	shows(count("img, #planted, td script"), "0")
}

func TestPagesChangeNothingAndKnowTheirHost(t *testing.T) {
	s := serve(t, "")
	for _, c := range []struct {
		method, url string
		want        int
	}{
		{"GET", "http://" + s.address + "/", 200},
		{"GET", "http://localhost/page/logs?page=-7&filter=%3C", 200},
		{"GET", "http://rebound.example/page/cluster", 403},
		{"GET", "http://rebound.example/healthz", 200},
		{"GET", "http://rebound.example/livez", 200},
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
	address := serve(t, "sesame").address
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

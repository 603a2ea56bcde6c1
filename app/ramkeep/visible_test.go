package main

import (
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/ports"
)

func (n node) site() string {
	return "http://" + regexp.MustCompile(`admin_address=(\S+)`).FindStringSubmatch(n.stderr.String())[1]
}

// metrics has ramkeep's own series, by their names with labels and without the prefix.
func (n node) metrics(t *testing.T) map[string]float64 {
	t.Helper()
	_, text := fetch(t, nil, n.site()+"/metrics", "")
	series := map[string]float64{}
	for _, match := range regexp.MustCompile(`(?m)^ramkeep_(\S+) (\S+)$`).FindAllStringSubmatch(text, -1) {
		value, err := strconv.ParseFloat(match[2], 64)
		require.NoError(t, err)
		series[match[1]] = value
	}
	return series
}

func TestMetricsFollowTheWorkAndAreDocumented(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	n := serve(t, dir, small()...)
	idle := n.metrics(t)
	run(t, 0, numberedLines(60_000), "import", "-", "--addr", n.address)
	busy := n.metrics(t)
	require.Len(t, busy, len(idle), "the series do not depend on the data")
	require.InDelta(t, 60_000, busy["logged_chunks_total"], 0)
	require.InDelta(t, 60_000, busy["chunks"], 0)
	for _, name := range []string{
		"logged_bytes_total", "acknowledgement_seconds_count", "disk_sync_seconds_count", "disk_write_size_bytes_sum",
		`disk_written_bytes_total{log="secondary"}`, `log_utilization_ratio{of="max"}`, "ram_bytes", "zones",
	} {
		require.Greater(t, busy[name], idle[name], name)
	}
	n.stop(t)
	require.Positive(t, serve(t, dir, small()...).metrics(t)["recovered_bytes_total"])

	manual, err := os.ReadFile("../../docs/monitoring.md")
	require.NoError(t, err)
	for name := range busy {
		name = regexp.MustCompile(`(_bucket|_sum|_count)?(\{.*)?$`).ReplaceAllString(name, "")
		require.True(t, strings.Contains(string(manual), "`"+name+"`"), "docs/monitoring.md lacks %s", name)
	}
}

func TestDamageReachesHealthAndMetrics(t *testing.T) {
	t.Parallel()
	s := newStopped(t, "direct", false)
	s.flipVictim(t)
	n := serve(t, s.dir, s.settings...)
	status, reason := fetch(t, nil, n.site()+"/healthz", "")
	require.Equal(t, 503, status)
	require.Contains(t, reason, "damage in log")
	status, reason = fetch(t, nil, n.site()+"/livez", "")
	require.Equal(t, 200, status, "a restart does not mend a log: %s", reason)
	metrics := n.metrics(t)
	require.InDelta(t, 1, metrics["replicas_damaged"], 0)
	require.InDelta(t, 1, metrics["zones_unrecoverable"], 0)
}

func TestLogIsQuietWhenAllIsWell(t *testing.T) {
	t.Parallel()
	addresses, err := ports.FreeBlocks(t.Context(), 1)
	require.NoError(t, err)
	n := node{address: addresses[0]}
	n.process = serveCommand(t, t.TempDir(), small("logging.format=json", "node.address="+n.address)...).start(t)
	n.status(t, "--wait=1m")
	run(t, 0, numberedLines(60_000), "import", "-", "--addr", n.address)
	n.stop(t)
	var messages []string
	for line := range strings.Lines(n.stderr.String()) {
		entry := decoded[struct{ Level, Msg string }](t, line)
		messages = append(messages, entry.Level+" "+entry.Msg)
	}
	require.Contains(t, messages, "INFO serving")
	require.LessOrEqual(t, len(messages), 3, "%q", messages)
}

func TestNodeThatWaitsForItsClusterIsAliveAndStopsCleanly(t *testing.T) {
	t.Parallel()
	addresses, err := ports.FreeBlocks(t.Context(), 3)
	require.NoError(t, err)
	superpeers := `cluster.superpeers=["` + strings.Join(addresses[:2], `","`) + `"]`
	for _, address := range []string{addresses[0], addresses[2]} {
		n := node{address: address, process: serveCommand(t, t.TempDir(), small(superpeers, "node.address="+address)...).start(t)}
		require.Eventually(t, func() bool {
			status := command(t, "status", "--addr", address)
			_ = status.Run() // It is not healthy.
			return status.stdout.String() != ""
		}, patience, 50*time.Millisecond)
		alive, _ := fetch(t, nil, "http://"+n.port(2)+"/livez", "")
		healthy, _ := fetch(t, nil, "http://"+n.port(2)+"/healthz", "")
		ready, _ := fetch(t, nil, "http://"+n.port(2)+"/readyz", "")
		require.Equal(t, []int{200, 200, 503}, []int{alive, healthy, ready})
		n.stop(t)
	}
}

func TestSIGTERMAtAnyPointOfAStartExitsCleanly(t *testing.T) {
	t.Parallel()
	dir, text, random := filepath.Join(t.TempDir(), "data"), numberedLines(100_000), seeded(t)
	// Signals are caught by the time that the admin port is bound, which is before all else.
	interrupt := func(within time.Duration) {
		addresses, err := ports.FreeBlocks(t.Context(), 1)
		require.NoError(t, err)
		n := node{address: addresses[0], process: serveCommand(t, dir, small("node.address="+addresses[0])...).start(t)}
		require.Eventually(t, func() bool { return listens(n.port(2)) }, patience, time.Millisecond)
		time.Sleep(time.Duration(random.Int64N(int64(within))))
		require.NoError(t, n.Process.Signal(syscall.SIGTERM))
		require.NotContains(t, n.exits(t, 0).stderr.String(), "ERROR")
	}
	for range 4 {
		interrupt(100 * time.Millisecond)
	}
	n := serve(t, dir, small()...)
	run(t, 0, text, "import", "-", "--addr", n.address)
	n.kill(t)
	began := time.Now()
	n = serve(t, dir, small()...)
	start := time.Since(began)
	n.kill(t)
	for range 8 {
		interrupt(start)
	}
	requireSameLines(t, text, serve(t, dir, small()...).exportLines(t))
}

func listens(address string) bool {
	socket, err := net.DialTimeout("tcp", address, patience)
	return err == nil && socket.Close() == nil
}

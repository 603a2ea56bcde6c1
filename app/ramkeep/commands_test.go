package main

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/network/rdma"
)

// numberedLines returns lines of many lengths, empty ones among them.
func numberedLines(count int) string {
	var text strings.Builder
	for i := range count {
		if i%97 != 0 {
			fmt.Fprintf(&text, "%d %s", i, strings.Repeat("é", i%53))
		}
		text.WriteByte('\n')
	}
	return text.String()
}

func importKillExport(t *testing.T, path, text string, settings ...string) {
	t.Helper()
	dir := t.TempDir()
	n := serve(t, dir, settings...)
	imported := run(t, 0, "", "import", path, "--format", "lines", "--addr", n.address)
	n.kill(t)
	require.Contains(t, imported.stderr.String(), fmt.Sprintf("imported %d chunks", strings.Count(text, "\n")))
	require.Empty(t, imported.stdout.String())
	requireSameLines(t, text, serve(t, dir, settings...).exportLines(t))
}

func TestImportSurvivesAKill(t *testing.T) {
	t.Parallel()
	text := numberedLines(50_000) + strings.Repeat("a long line ", 500_000) + "\nnot \xff UTF-8\n"
	path := filepath.Join(t.TempDir(), "lines.txt")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))

	t.Run("defaults", func(t *testing.T) { importKillExport(t, path, text) })
	t.Run("many zones", func(t *testing.T) { importKillExport(t, path, text, smallLogs...) })
	t.Run("async", func(t *testing.T) { importKillExport(t, path, text, asyncMode, "log.flush_interval=1m") })
}

func TestImportOfWordNetSurvivesAKill(t *testing.T) {
	t.Parallel()
	const path = "/usr/share/wordnet/data.noun"
	text, err := os.ReadFile(path)
	need(t, err, "wordnet-base")
	importKillExport(t, path, string(text))
}

func TestSignalLosesNothingInAsyncMode(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
		dir := t.TempDir()
		n := serve(t, dir, asyncMode, "log.flush_interval=1m")
		text := numberedLines(2000)
		c := n.connect(t)
		c.command("CHUNK.CREATE", strings.Split(strings.TrimSuffix(text, "\n"), "\n")...)
		require.NoError(t, c.flush())
		_, err := c.IDs(nil)
		require.NoError(t, err)

		require.NoError(t, n.Process.Signal(signal))
		n.exits(t, 0)
		requireSameLines(t, text, serve(t, dir).exportLines(t))
	}
}

// importFromPipe starts an import, and waits until n holds the lines of text.
func importFromPipe(t *testing.T, n node, text string) (*process, io.Writer) {
	t.Helper()
	p := command(t, "import", "-", "--addr", n.address)
	pipe, err := p.StdinPipe()
	require.NoError(t, err)
	p.start(t)
	_, err = io.WriteString(pipe, text)
	require.NoError(t, err)
	for deadline := time.Now().Add(patience); len(n.chunks(t)) < strings.Count(text, "\n"); {
		require.True(t, time.Now().Before(deadline), "the lines do not arrive")
		time.Sleep(5 * time.Millisecond)
	}
	return p, pipe
}

func TestInterruptedImportSaysHowFarItCame(t *testing.T) {
	t.Parallel()
	p, _ := importFromPipe(t, serve(t, t.TempDir()), "one\ntwo\nthree\nan unfinished li")
	require.NoError(t, p.Process.Signal(syscall.SIGINT))
	require.Equal(t,
		"ramkeep: interrupted; everything through line 3 is stored and durable (3 chunks), and nothing after it was sent\n",
		p.exits(t, 1).stderr.String())
}

func TestImportThatLosesItsNodeClaimsOnlyWhatIsDurable(t *testing.T) {
	t.Parallel()
	dir, text := t.TempDir(), numberedLines(1000)
	n := serve(t, dir, asyncMode, "log.flush_interval=1m")
	p, pipe := importFromPipe(t, n, text)
	fed := make(chan struct{})
	go func() {
		defer close(fed)
		for i := 0; ; i++ {
			if i == 200 { // more than the import leaves unconfirmed
				_ = n.Process.Kill()
			}
			if _, err := io.WriteString(pipe, text); err != nil {
				return
			}
		}
	}()
	message := p.exits(t, 1).stderr.String()
	<-fed
	n.exits(t, -1)

	match := regexp.MustCompile(`lost the connection .* through line (\d+) is stored and durable .* to (\d+) may or may not`).
		FindStringSubmatch(message)
	require.NotNil(t, match, message)
	durable, durableErr := strconv.Atoi(match[1])
	sent, sentErr := strconv.Atoi(match[2])
	require.NoError(t, errors.Join(durableErr, sentErr))
	exported := serve(t, dir).exportLines(t)
	stored := strings.Count(exported, "\n")
	require.True(t, durable <= stored && stored <= sent, "%d lines are stored, but: %s", stored, message)
	requireSameLines(t, strings.Repeat(text, stored/1000+1)[:len(exported)], exported)
}

func TestExitStatus(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	addr := "--addr=" + serve(t, dir).address
	silent, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = silent.Close() })
	named := filepath.Join(t.TempDir(), "chunks.JSONL")
	require.NoError(t, os.WriteFile(named, []byte(`{"value":"a\nb"}`), 0o600))

	for _, c := range []struct {
		status        int
		stdin, stderr string
		args          []string
	}{
		{0, "", "exported 0 chunks", []string{"export", addr}},
		{0, "", "imported 0 chunks", []string{"import", "-", addr}},
		{0, "", "imported 1 chunk (3 B)", []string{"import", named, addr}},
		{1, "", "use --format jsonl", []string{"export", "--format=lines", addr}},
		{1, "{\"value\":\"\"}\n{}\n", "line 2: it has neither", []string{"import", "-", "--format=jsonl", addr}},
		{1, "", "no such file", []string{"import", "missing.txt", addr}},
		{1, "", "is a directory", []string{"import", dir, addr}},
		{1, "", "was silent for 50ms", []string{"export", "--timeout=50ms", "--addr", silent.Addr().String()}},
		{2, "", "want lines or jsonl", []string{"export", "--format=csv", addr}},
		{2, "", "want a positive duration", []string{"export", "--timeout=0", addr}},
		{2, "", "import --help", []string{"import", addr}},
	} {
		require.Contains(t, run(t, c.status, c.stdin, c.args...).stderr.String(), c.stderr, c.args)
	}
	require.Contains(t, serveCommand(t, dir).start(t).exits(t, 1).stderr.String(), "in use")
	require.Contains(t, serveCommand(t, dir, "log.zone_sise=1MiB").start(t).exits(t, 2).stderr.String(), "zone_sise")
}

func TestMissingTransportIsExplained(t *testing.T) {
	t.Parallel()
	if _, err := rdma.New(); err == nil {
		t.Skip("this build and this host have RDMA")
	}
	p := serveCommand(t, t.TempDir(), "transport.kind=rdma").start(t).exits(t, 1)
	require.Regexp(t, `built without the tag rdma.*go build -tags rdma|this host has no RDMA device`, p.stderr.String())
}

func TestRedisCLI(t *testing.T) {
	t.Parallel()
	path, err := exec.LookPath("redis-cli")
	need(t, err, "redis-tools")
	n := serve(t, t.TempDir())
	host, port, err := net.SplitHostPort(n.address)
	require.NoError(t, err)
	cli := func(stdin string, args ...string) string {
		cmd := exec.CommandContext(t.Context(), path, append([]string{"-h", host, "-p", port}, args...)...)
		cmd.Stdin = strings.NewReader(stdin)
		out, err := cmd.CombinedOutput()
		require.NoError(t, err, "%s", out)
		return strings.TrimSuffix(string(out), "\n")
	}

	require.Equal(t, "PONG", cli("", "ping"))
	ids := strings.Fields(cli("", "chunk.create", "one", "two"))
	require.Len(t, ids, 2)
	require.Equal(t, "OK\n1", cli(fmt.Sprintf("CHUNK.PUT %s uno\nCHUNK.DEL %s\n", ids[0], ids[1])))
	for _, version := range []string{"-2", "-3"} {
		require.Equal(t, "1) \"uno\"\n2) (nil)", cli("", version, "--no-raw", "CHUNK.GET", ids[0], ids[1]))
	}
	require.Equal(t, "0\n"+ids[0], cli("", "CHUNK.SCAN", "0"))
	require.Contains(t, cli(strings.Repeat("CHUNK.CREATE \"a b\"\r\n", 20_000), "--pipe"), "errors: 0, replies: 20000")
	requireSameLines(t, "uno\n"+strings.Repeat("a b\n", 20_000), n.exportLines(t))
}

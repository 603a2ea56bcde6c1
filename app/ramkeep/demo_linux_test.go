package main

import (
	"os"
	signals "os/signal"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// leftovers returns the files in dir, and the processes whose command lines name it.
func leftovers(dir string) []string {
	found, _ := filepath.Glob(filepath.Join(dir, "*"))
	commands, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	for _, path := range commands {
		if line, _ := os.ReadFile(path); strings.Contains(string(line), dir) {
			found = append(found, path)
		}
	}
	return found
}

func TestDemoTellsItsStoryAndLeavesNothing(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	p := run(t, 0, "", "demo", "--chunks=20000", "--size=200", "--dir", dir)
	require.Regexp(t, `(?s)^Start .*20,000 chunks of 200 B.*kill -9 .*Verify +read 20,000 chunks .*Heal .* 3 backups again`, p.stdout.String())
	require.Empty(t, p.stderr.String())
	require.Empty(t, leftovers(dir))
}

func TestDemoThatIsEndedLeavesNothing(t *testing.T) {
	t.Parallel()
	for signal, status := range map[syscall.Signal]int{syscall.SIGINT: 1, syscall.SIGHUP: 1, syscall.SIGKILL: -1} {
		if signals.Ignored(signal) && signal == syscall.SIGHUP {
			continue // Under nohup, the demo is meant to go on.
		}
		dir := t.TempDir()
		p := command(t, "demo", "--dir", dir).start(t)
		require.Eventually(t, func() bool {
			started, _ := filepath.Glob(filepath.Join(dir, "*", "node5"))
			return len(started) > 0
		}, patience, 10*time.Millisecond)
		require.NoError(t, p.Process.Signal(signal))
		if p.exits(t, status); signal != syscall.SIGKILL {
			require.Equal(t, "ramkeep: interrupted\n", p.stderr.String())
			require.Empty(t, leftovers(dir))
		}
		require.Eventually(t, func() bool { return len(leftovers(dir)) == 0 }, patience, 50*time.Millisecond)
	}
}

func TestDemoStaysWithItsStatusPageUntilASignal(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	p := command(t, "demo", "--stay", "--chunks=2000", "--dir", dir)
	p.Env = append(p.Env, "RAMKEEP_PASSWORD=of another cluster")
	p.start(t)
	require.Eventually(t, func() bool { return strings.Contains(p.stdout.String(), "\nStay ") }, patience, 50*time.Millisecond)
	_, page := fetch(t, nil, regexp.MustCompile(`http://\S+`).FindString(p.stdout.String()), "")
	require.Contains(t, page, "<title>ramkeep</title>")
	require.NoError(t, p.Process.Signal(syscall.SIGINT))
	p.exits(t, 0)
	require.Empty(t, leftovers(dir))
}

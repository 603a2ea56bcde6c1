//go:build linux

package clustertest

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// shownLines is how much of each node's log a failed test prints.
const shownLines = 40

// node is a "ramkeep serve" that may be running or not. Other goroutines than the test's may
// only dial it.
type node struct {
	*host
	t                     *testing.T
	address, dir, logFile string
	roles                 []string
	// settings apply from the next start on, and the last one for a key wins.
	settings []string

	// process is nil while the node is meant to be down.
	process *exec.Cmd
	exited  chan struct{}
	paused  bool
	// rejoins has the node started again if the cluster forgets it. rejoined says that this has happened.
	rejoins, rejoined bool
}

func newNode(t *testing.T, h *host, roles []string) *node {
	t.Helper()
	n := &node{host: h, t: t, address: h.addressAt(clientPort), dir: t.TempDir(), roles: roles}
	if h.disk != nil {
		n.dir = filepath.Join(h.disk.dir, "data")
	}
	logs := cmp.Or(os.Getenv("RAMKEEP_TEST_LOGS"), t.TempDir())
	n.logFile = filepath.Join(logs, fmt.Sprintf("%s-%d-%d.log", filepath.Base(t.Name()), os.Getpid(), h.port))
	t.Cleanup(func() {
		if n.process != nil {
			if err := n.crashed(); err != nil {
				t.Error(err)
			}
			_ = n.process.Process.Kill() // It may have ended.
			<-n.exited
		}
		if t.Failed() {
			t.Logf("the log of %s ends:\n%s", n, n.logTail())
		}
	})
	return n
}

func (n *node) String() string { return n.address }

func (n *node) is(role string) bool { return slices.Contains(n.roles, role) }

// start does not wait for the node, which may need others to become ready.
func (n *node) start() {
	n.t.Helper()
	self, err := os.Executable()
	require.NoError(n.t, err)
	log, err := os.OpenFile(n.logFile, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	require.NoError(n.t, err)
	defer func() { require.NoError(n.t, log.Close()) }()
	fmt.Fprintln(log, "--- start")

	cmd := exec.Command(self, "serve")
	for _, setting := range append([]string{"node.address=" + n.address, "node.data_dir=" + n.dir, "node.roles=" + tomlList(n.roles)}, n.settings...) {
		cmd.Args = append(cmd.Args, "--set", setting)
	}
	// Nothing is inherited, so that a variable such as RAMKEEP_PASSWORD does not reach the node.
	cmd.Env = []string{asRamkeep + "=1", "GORACE=halt_on_error=1 atexit_sleep_ms=0"}
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	n.do(func() { err = cmd.Start() })
	require.NoError(n.t, err)
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		_ = cmd.Wait() // ProcessState tells.
	}()
	n.process, n.exited, n.paused = cmd, exited, false
}

func tomlList(items []string) string { return `["` + strings.Join(items, `", "`) + `"]` }

// crashed reports a process that has ended by itself.
func (n *node) crashed() error {
	if n.process == nil {
		return nil
	}
	select {
	case <-n.exited:
		return fmt.Errorf("%s has ended with %s", n, n.process.ProcessState)
	default:
		return nil
	}
}

// rejoinIfForgotten reports whether it has started a node again that had ended because it was forgotten.
func (n *node) rejoinIfForgotten() bool {
	n.t.Helper()
	if !n.rejoins || !strings.HasSuffix(n.log(), "start it again to rejoin as a new node\n") {
		return false
	}
	n.rejoined = true
	n.start()
	return true
}

func (n *node) signal(signal syscall.Signal) {
	n.t.Helper()
	require.NoError(n.t, n.crashed())
	require.NoError(n.t, n.process.Process.Signal(signal))
}

func (n *node) pause()  { n.signal(syscall.SIGSTOP); n.paused = true }
func (n *node) resume() { n.signal(syscall.SIGCONT); n.paused = false }

// kill is kill -9, for all nodes at once.
func kill(nodes ...*node) {
	for _, n := range nodes {
		n.signal(syscall.SIGKILL)
	}
	for _, n := range nodes {
		<-n.exited
		n.process = nil
	}
}

func start(nodes ...*node) {
	for _, n := range nodes {
		n.start()
	}
}

// wipe restarts the node with an empty data directory.
func (n *node) wipe() {
	n.t.Helper()
	kill(n)
	require.NoError(n.t, os.RemoveAll(n.dir))
	n.start()
}

func (n *node) log() string {
	text, _ := os.ReadFile(n.logFile) // There is none before the first start.
	return string(text)
}

var crashLine = regexp.MustCompile(`(?m)^(panic: |fatal error: |WARNING: DATA RACE)`)

// logTail ends with the start of a crash report, if there is one.
func (n *node) logTail() string {
	text, crash := n.log(), []string{}
	if at := crashLine.FindStringIndex(text); at != nil {
		text, crash = text[:at[0]], strings.SplitAfter(text[at[0]:], "\n")
	}
	lines := strings.SplitAfter(text, "\n")
	return strings.Join(append(lines[max(len(lines)-shownLines, 0):], crash[:min(len(crash), 2*shownLines)]...), "")
}

var residentLine = regexp.MustCompile(`(?m)^VmRSS:\s*(\d+) kB`)

// resident returns the bytes of RAM that the process has.
func (n *node) resident() int64 {
	n.t.Helper()
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.process.Process.Pid))
	require.NoError(n.t, err)
	match := residentLine.FindSubmatch(text)
	require.NotNil(n.t, match, "%s", text)
	kib, err := strconv.ParseInt(string(match[1]), 10, 64)
	require.NoError(n.t, err)
	return kib << 10
}

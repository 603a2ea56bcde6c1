package main

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const (
	// asRamkeep, set in the environment, turns the test binary into ramkeep. So
	// the processes under test need no build, and share the race detector.
	asRamkeep = "RAMKEEP_TEST_RUN_MAIN"
	// patience bounds a wait that ends at once unless there is a bug.
	patience = time.Minute
)

func TestMain(m *testing.M) {
	if os.Getenv(asRamkeep) != "" {
		main()
	}
	os.Exit(m.Run())
}

// need skips a test whose tool or file is missing, unless all tests must run.
func need(t *testing.T, err error, debianPackage string) {
	t.Helper()
	if err != nil {
		skip(t, fmt.Sprintf("%v: install Debian's %s", err, debianPackage))
	}
}

// skip fails in place of skipping if all tests must run.
func skip(t *testing.T, message string) {
	t.Helper()
	if os.Getenv("RAMKEEP_TEST_ALL") == "1" {
		t.Fatal(message)
	}
	t.Skip(message)
}

// seeded returns a test's randomness. The seed fixes the operations, though not
// the instant at which a kill meets them.
func seeded(t *testing.T) *rand.Rand {
	t.Helper()
	seed := rand.Uint64()
	if text := os.Getenv("RAMKEEP_TEST_SEED"); text != "" {
		var err error
		seed, err = strconv.ParseUint(text, 10, 64)
		require.NoError(t, err)
	}
	t.Logf("RAMKEEP_TEST_SEED=%d", seed)
	return rand.New(rand.NewPCG(seed, 0))
}

// output collects a stream of a process, and can be read while that runs.
type output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// process is a ramkeep that ends with its test at the latest.
type process struct {
	*exec.Cmd
	stdout, stderr output
	exited         chan struct{}
}

func command(t *testing.T, args ...string) *process {
	t.Helper()
	self, err := os.Executable()
	require.NoError(t, err)
	p := &process{Cmd: exec.CommandContext(t.Context(), self, args...), exited: make(chan struct{})}
	p.Dir = t.TempDir()
	p.Env = append(os.Environ(), asRamkeep+"=1", "GORACE=halt_on_error=1 atexit_sleep_ms=0")
	p.Stdout, p.Stderr = &p.stdout, &p.stderr
	return p
}

func (p *process) start(t *testing.T) *process {
	t.Helper()
	require.NoError(t, p.Start())
	go func() {
		defer close(p.exited)
		_ = p.Wait() // ProcessState tells
	}()
	t.Cleanup(func() { <-p.exited })
	return p
}

// exits waits for the process to end with a status, or -1 for a signal.
func (p *process) exits(t *testing.T, status int) *process {
	t.Helper()
	select {
	case <-p.exited:
	case <-time.After(patience):
		_ = p.Process.Signal(syscall.SIGQUIT) // it prints where it hangs
		<-p.exited
	}
	require.Equal(t, status, p.ProcessState.ExitCode(), "%v\n%s", p.Args[1:], &p.stderr)
	return p
}

// kill is kill -9. It fails if the process had ended by itself.
func (p *process) kill(t *testing.T) {
	t.Helper()
	_ = p.Process.Kill() // exits tells
	p.exits(t, -1)
}

// run runs a command to its end.
func run(t *testing.T, status int, stdin string, args ...string) *process {
	t.Helper()
	p := command(t, args...)
	p.Stdin = strings.NewReader(stdin)
	return p.start(t).exits(t, status)
}

// node is a running "ramkeep serve".
type node struct {
	*process
	address string
}

var servingLine = regexp.MustCompile(`msg=serving address=(\S+) `)

func serveCommand(t *testing.T, dir string, settings ...string) *process {
	t.Helper()
	args := []string{"serve", "--set", "node.address=127.0.0.1:0", "--set", "node.data_dir=" + dir}
	for _, setting := range settings {
		args = append(args, "--set", setting)
	}
	return command(t, args...)
}

// serve starts a node, and waits until it answers.
func serve(t *testing.T, dir string, settings ...string) node {
	t.Helper()
	return awaitServing(t, serveCommand(t, dir, settings...).start(t))
}

func awaitServing(t *testing.T, p *process) node {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	for {
		if match := servingLine.FindStringSubmatch(p.stderr.String()); match != nil {
			return node{process: p, address: match[1]}
		}
		select {
		case <-time.After(time.Millisecond):
		case <-p.exited:
			t.Fatalf("serve ended with %s:\n%s", p.ProcessState, &p.stderr)
		case <-ctx.Done():
			t.Fatalf("serve does not start:\n%s", &p.stderr)
		}
	}
}

func (n node) exportLines(t *testing.T) string {
	t.Helper()
	return run(t, 0, "", "export", "--format", "lines", "--addr", n.address).stdout.String()
}

// requireSameLines names the first line that differs, where testify would print
// megabytes.
func requireSameLines(t *testing.T, want, got string) {
	t.Helper()
	wantLines, gotLines := strings.Split(want, "\n"), strings.Split(got, "\n")
	for i := range min(len(wantLines), len(gotLines)) {
		if wantLines[i] != gotLines[i] {
			t.Fatalf("line %d: want %.80q, got %.80q", i+1, wantLines[i], gotLines[i])
		}
	}
	require.Equal(t, len(wantLines), len(gotLines), "number of lines")
}

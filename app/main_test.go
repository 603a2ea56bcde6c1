package app_test

import (
	"bufio"
	"context"
	"log"
	"log/slog"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/fx"
	"go.uber.org/goleak"
	"google.golang.org/grpc/grpclog"

	"github.com/ramkeep/ramkeep/app"
	"github.com/ramkeep/ramkeep/core"
)

// runMainEnv turns the test binary into a custom build of ramkeep.
const runMainEnv = "RAMKEEP_TEST_RUN_MAIN"

func TestMain(m *testing.M) {
	if os.Getenv(runMainEnv) != "" {
		app.Main(app.Device("slow", slowSettings{}, openSlowly), fx.Invoke(misbehave))
	}
	goleak.VerifyTestMain(m)
}

// misbehaviorEnv tells the custom build what to do once its node has started.
const misbehaviorEnv = "RAMKEEP_TEST_MISBEHAVIOR"

// hoard keeps the compiler from leaving out an allocation.
var hoard []byte

func misbehave(logger *slog.Logger) {
	switch os.Getenv(misbehaviorEnv) {
	case "chatter":
		for range 50 {
			logger.Info("through the node's logger")
			log.Print("through package log")
			grpclog.Error("through gRPC")
		}
	case "fatal":
		log.Fatal("last words")
	case "panic":
		panic("a bug")
	case "exhaust memory":
		hoard = make([]byte, 1<<48-1<<30)
	}
}

type slowSettings struct {
	Stuck bool `toml:"stuck"`
}

// openSlowly holds up the start until it is cancelled or, if stuck, for good.
func openSlowly(ctx context.Context, env app.Env, settings slowSettings) (core.Device, error) {
	env.Logger.Info("opening")
	<-ctx.Done()
	if settings.Stuck {
		env.Logger.Info("stuck")
		select {}
	}
	return nil, ctx.Err()
}

type process struct {
	*exec.Cmd
	stderr *bufio.Scanner
}

func serve(t *testing.T, dir string, args ...string) process {
	t.Helper()
	self, err := os.Executable()
	require.NoError(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	cmd := exec.CommandContext(ctx, self, append([]string{"serve", "--set", "node.address=127.0.0.1:0"}, args...)...)
	cmd.Dir = dir
	// The race detector would sleep for a second before each exit.
	cmd.Env = append(os.Environ(), runMainEnv+"=1", "GORACE=atexit_sleep_ms=0")
	stderr, err := cmd.StderrPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() {
		cancel()
		_ = cmd.Wait() // only reaps what a failed test left
	})
	return process{Cmd: cmd, stderr: bufio.NewScanner(stderr)}
}

// expect matches the next line of standard error, and returns its submatches.
func (p process) expect(t *testing.T, pattern string) []string {
	t.Helper()
	require.True(t, p.stderr.Scan(), "no line for %q", pattern)
	if strings.Contains(p.stderr.Text(), "which lives in RAM") { // On many hosts /tmp does.
		return p.expect(t, pattern)
	}
	require.Regexp(t, pattern, p.stderr.Text())
	return regexp.MustCompile(pattern).FindStringSubmatch(p.stderr.Text())
}

// expectExit checks that the process ends without another word.
func (p process) expectExit(t *testing.T, status int) {
	t.Helper()
	require.False(t, p.stderr.Scan(), "unexpected line %q", p.stderr.Text())
	err := p.Wait()
	require.Equal(t, status, p.ProcessState.ExitCode(), err)
}

func TestServeLogsOneLineAndStopsOnASignal(t *testing.T) {
	dir := t.TempDir()
	node := start(t, quietNode(dir))
	_, err := node.Store().Create(t.Context(), []byte("a"), []byte("b"))
	require.NoError(t, err)
	require.NoError(t, node.Close())

	for _, signal := range []os.Signal{os.Interrupt, syscall.SIGTERM} {
		p := serve(t, dir, "--set=node.data_dir=.", "--set=log.zone_size=1MiB", "--set=log.segment_size=64KiB")
		address := p.expect(t, `^time=\S+ level=INFO msg=serving address=(127\.0\.0\.1:\d+) chunks=2 admin_address=\S+$`)[1]
		requirePong(t, sendPing(t, address))
		require.NoError(t, p.Process.Signal(signal))
		p.expectExit(t, 0)
	}
}

func TestSignalDuringTheStartIsACleanStop(t *testing.T) {
	p := serve(t, t.TempDir(), "--set=device.kind=slow")
	p.expect(t, "msg=opening")
	require.NoError(t, p.Process.Signal(syscall.SIGTERM))
	p.expectExit(t, 0)
}

func TestSecondSignalEndsAStuckProcess(t *testing.T) {
	p := serve(t, t.TempDir(), "--set=device.kind=slow", "--set=device.slow.stuck=true")
	p.expect(t, "msg=opening")
	require.NoError(t, p.Process.Signal(os.Interrupt))
	p.expect(t, "msg=stuck")

	// A signal right behind the first is taken for its echo, so keep pressing.
	done := make(chan struct{})
	go func() {
		defer close(done)
		for p.Process.Signal(os.Interrupt) == nil {
			time.Sleep(50 * time.Millisecond)
		}
	}()
	p.expect(t, "stopped by a second signal")
	p.expectExit(t, 1)
	<-done
}

func TestFailedServeSaysWhyInOneLine(t *testing.T) {
	p := serve(t, t.TempDir(), "--set=device.kind=fast")
	p.expect(t, `^ramkeep: --set device.kind=fast: device.kind: got "fast", want buffered, direct, memory, raw or slow$`)
	p.expectExit(t, 2)

	p = serve(t, t.TempDir(), "--set=node.address="+listen(t, "127.0.0.1:0").Addr().String())
	p.expect(t, `^ramkeep: listen tcp \S+ bind: address already in use; set node.address`)
	p.expectExit(t, 1)
}

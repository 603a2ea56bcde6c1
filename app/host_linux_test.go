package app_test

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/ramkeep/ramkeep/app"
)

// serveCommand returns a node's process, which has not started. It writes no core file.
func serveCommand(t *testing.T, misbehavior string, args ...string) *exec.Cmd {
	t.Helper()
	self, err := os.Executable()
	require.NoError(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	shell := []string{"-c", `ulimit -c 0 && exec "$@"`, "sh", self, "serve", "--set=node.address=127.0.0.1:0"}
	cmd := exec.CommandContext(ctx, "/bin/sh", append(shell, args...)...)
	cmd.Dir = t.TempDir()
	cmd.Env = append(os.Environ(), runMainEnv+"=1", "GORACE=atexit_sleep_ms=0", misbehaviorEnv+"="+misbehavior)
	// The kernel would discard SIGTSTP if the tests themselves ran in an orphaned process group.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	return cmd
}

func awaitPong(t *testing.T, address string) {
	t.Helper()
	require.Eventually(t, func() bool {
		conn, err := net.DialTimeout("tcp", address, patience)
		if err != nil {
			return false
		}
		defer func() { _ = conn.Close() }()
		fmt.Fprint(conn, "PING\r\n")
		reply, _ := bufio.NewReader(conn).ReadString('\n') // It may say that the node is still loading.
		return reply == "+PONG\r\n"
	}, patience, 10*time.Millisecond)
}

func closing(t *testing.T, file *os.File, err error) *os.File {
	t.Helper()
	require.NoError(t, err)
	t.Cleanup(func() { _ = file.Close() })
	return file
}

func newPipe(t *testing.T) (reader, writer *os.File) {
	t.Helper()
	reader, writer, err := os.Pipe()
	return closing(t, reader, err), closing(t, writer, err)
}

func fullPipe(t *testing.T) *os.File {
	_, writer := newPipe(t)
	size, err := unix.FcntlInt(writer.Fd(), unix.F_GETPIPE_SZ, 0)
	require.NoError(t, err)
	_, err = writer.Write(make([]byte, size))
	require.NoError(t, err)
	return writer
}

func closedPipe(t *testing.T) *os.File {
	reader, writer := newPipe(t)
	require.NoError(t, reader.Close())
	return writer
}

func fullDisk(t *testing.T) *os.File {
	file, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
	return closing(t, file, err)
}

// stoppedTerminal is a terminal after Ctrl-S.
func stoppedTerminal(t *testing.T) *os.File {
	master, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil && os.Getenv("RAMKEEP_TEST_ALL") != "1" {
		t.Skipf("this host has no pseudo-terminals: %v", err)
	}
	fd := int(closing(t, master, err).Fd())
	require.NoError(t, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(fd, unix.TIOCGPTN)
	require.NoError(t, err)
	terminal, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	require.NoError(t, unix.IoctlSetInt(int(closing(t, terminal, err).Fd()), unix.TCXONC, unix.TCOOFF))
	return terminal
}

func TestNodeServesAndExitsWhateverBecomesOfItsLog(t *testing.T) {
	for name, open := range map[string]func(*testing.T) *os.File{
		"full pipe": fullPipe, "closed pipe": closedPipe, "full disk": fullDisk, "stopped terminal": stoppedTerminal,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			stderr, address := open(t), freeAddress(t)
			node := serveCommand(t, "chatter", "--set=node.address="+address, "--set=logging.level=debug")
			node.Stderr = stderr
			require.NoError(t, node.Start())
			awaitPong(t, address)

			rival := serveCommand(t, "", "--set=node.address="+address)
			rival.Stderr = stderr
			require.EqualError(t, rival.Run(), "exit status 1", "a start that fails must end, too")

			require.NoError(t, node.Process.Signal(syscall.SIGTERM))
			require.NoError(t, node.Wait())
		})
	}
}

func TestNoLineIsLostWhileTheLogIsRead(t *testing.T) {
	var stderr bytes.Buffer
	address := freeAddress(t)
	node := serveCommand(t, "chatter", "--set=node.address="+address, "--set=logging.format=json")
	node.Stderr = &stderr
	require.NoError(t, node.Start())
	awaitPong(t, address)
	require.NoError(t, node.Process.Signal(syscall.SIGTERM))
	require.NoError(t, node.Wait())
	for _, way := range []string{"the node's logger", "package log", "gRPC"} {
		require.Equal(t, 50, strings.Count(stderr.String(), "through "+way+`"}`), way)
	}

	output, err := serveCommand(t, "fatal").CombinedOutput()
	require.EqualError(t, err, "exit status 1")
	require.Contains(t, string(output), "last words")
}

func TestEmbeddedNodeDoesNotWaitForItsLogger(t *testing.T) {
	reader, writer := io.Pipe()
	defer func() { require.NoError(t, reader.Close()) }()
	stuck := slog.New(slog.NewTextHandler(writer, &slog.HandlerOptions{Level: slog.LevelDebug}))
	node := start(t, quietNode(t.TempDir()), app.Logger(stuck))
	_, err := node.Store().Create(t.Context(), []byte("value"))
	require.NoError(t, err)
	require.NoError(t, node.Close())
}

func TestSignalsFromATerminalDoNotStopANode(t *testing.T) {
	reader, writer := newPipe(t)
	node := process{Cmd: serveCommand(t, ""), stderr: bufio.NewScanner(reader)}
	node.Stderr = writer
	require.NoError(t, node.Start())
	require.NoError(t, writer.Close())
	address := node.expect(t, `msg=serving address=(\S+)`)[1]

	for _, silent := range []syscall.Signal{syscall.SIGTTOU, syscall.SIGTTIN, syscall.SIGPIPE} {
		require.NoError(t, node.Process.Signal(silent))
	}
	for name, signal := range map[string]syscall.Signal{"SIGHUP": syscall.SIGHUP, "SIGTSTP": syscall.SIGTSTP} {
		require.NoError(t, node.Process.Signal(signal))
		node.expect(t, `level=WARN msg="`+name+` .*is ignored`)
		requirePong(t, sendPing(t, address))
	}
	require.NoError(t, node.Process.Signal(syscall.SIGTERM))
	node.expectExit(t, 0)
}

func TestDocumentedUnitRestartsAfterCrashesButNotOnAWrongConfig(t *testing.T) {
	manual, err := os.ReadFile("../docs/operations.md")
	require.NoError(t, err)
	unit := map[string][]string{}
	for _, match := range regexp.MustCompile(`(?m)^(\w+)=(.*)$`).FindAllStringSubmatch(string(manual), -1) {
		unit[match[1]] = append(unit[match[1]], strings.Fields(match[2])...)
	}
	require.Equal(t, []string{"always"}, unit["Restart"])
	require.Equal(t, []string{"0"}, unit["StartLimitIntervalSec"])

	exitStatus := func(cmd *exec.Cmd, message string) string {
		cmd.Env = append(cmd.Env, unit["Environment"]...)
		output, err := cmd.CombinedOutput()
		require.Error(t, err)
		require.Contains(t, string(output), message)
		return fmt.Sprint(cmd.ProcessState.ExitCode())
	}
	final := unit["RestartPreventExitStatus"]
	require.NotContains(t, final, exitStatus(serveCommand(t, "panic"), "panic: a bug"))
	// Under the race detector, the runtime has other words for "out of memory".
	require.NotContains(t, final, exitStatus(serveCommand(t, "exhaust memory"), "fatal error: "))
	require.Contains(t, final, exitStatus(serveCommand(t, "", "--set=node.port=1"), "unknown key"))
}

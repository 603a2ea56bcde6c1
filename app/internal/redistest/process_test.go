//go:build linux

package redistest

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

const (
	loopback = "127.0.0.1"
	// A block has the five ports of a node, and one that marks it as taken.
	firstPort, blockSize, blocks = 10000, 6, 333
	// shownLog is how many bytes of each process's log a failed test prints.
	shownLog = 4 << 10
)

func addressOf(port int) string { return net.JoinHostPort(loopback, strconv.Itoa(port)) }

// reservePorts returns the first port of a free block. Other tests, in any process, keep off
// it until this one ends, even while its node is down.
func reservePorts(t *testing.T) int {
	t.Helper()
	listen := func(port int) (net.Listener, error) {
		return new(net.ListenConfig).Listen(t.Context(), "tcp", addressOf(port))
	}
	for _, block := range rand.Perm(blocks) {
		first := firstPort + block*blockSize
		mark, err := listen(first + blockSize - 1)
		if err != nil {
			continue
		}
		t.Cleanup(func() { require.NoError(t, mark.Close()) })
		for port := first; port < first+blockSize-1 && err == nil; port++ {
			var probe net.Listener
			if probe, err = listen(port); err == nil {
				err = probe.Close()
			}
		}
		if err == nil {
			return first
		}
	}
	t.Fatal("no block of ports is free")
	return 0
}

// process is a server, ramkeep or Redis, that may be running or not.
type process struct {
	t            *testing.T
	port         int
	dir, logFile string
	command      []string
	running      *exec.Cmd
}

func newProcess(t *testing.T) *process {
	t.Helper()
	p := &process{t: t, port: reservePorts(t), dir: t.TempDir(), logFile: filepath.Join(t.TempDir(), "log")}
	t.Cleanup(func() {
		if p.kill(); t.Failed() {
			log, _ := os.ReadFile(p.logFile) // There is none before the first start.
			t.Logf("the log of %s ends:\n%s", p.address(), log[max(len(log)-shownLog, 0):])
		}
	})
	return p
}

func (p *process) address() string { return addressOf(p.port) }

// start does not wait for the server, which may need others to become ready.
func (p *process) start() {
	p.t.Helper()
	log, err := os.OpenFile(p.logFile, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	require.NoError(p.t, err)
	defer func() { require.NoError(p.t, log.Close()) }()
	cmd := exec.Command(p.command[0], p.command[1:]...)
	// Nothing is inherited: a proxy setting would divert the calls to etcd.
	cmd.Env, cmd.Dir = []string{asRamkeep + "=1", "GORACE=halt_on_error=1"}, p.dir
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	require.NoError(p.t, cmd.Start())
	p.running = cmd
}

// kill is kill -9. It fails the test if the process has ended by itself.
func (p *process) kill() {
	if p.running == nil {
		return
	}
	_ = p.running.Process.Kill() // The state tells.
	_ = p.running.Wait()
	if state := p.running.ProcessState; !state.Sys().(syscall.WaitStatus).Signaled() {
		p.t.Errorf("%s has ended with %s", p.address(), state)
	}
	p.running = nil
}

// awaitReply asks on fresh connections until a reply has some text in it.
func (p *process) awaitReply(want string, command ...string) {
	p.t.Helper()
	await(p.t, func() error {
		c, err := dial(p.t.Context(), p.address())
		if err != nil {
			return err
		}
		replies, err := c.exchange(encode(command), 1)
		if err == nil && !strings.Contains(replies[0].raw, want) {
			err = fmt.Errorf("%s of %s gives %q, without %q", command, p.address(), replies[0].raw, want)
		}
		return errors.Join(err, c.Close())
	})
}

func (p *process) awaitReady() { p.awaitReply("+PONG", "PING") }

func (p *process) beRamkeep(settings ...string) {
	p.t.Helper()
	self, err := os.Executable()
	require.NoError(p.t, err)
	p.command = []string{self, "serve", "--set", "node.address=" + p.address()}
	for _, setting := range settings {
		p.command = append(p.command, "--set", setting)
	}
}

func startAlone(t *testing.T, settings ...string) *process {
	t.Helper()
	p := newProcess(t)
	p.beRamkeep(settings...)
	p.start()
	p.awaitReady()
	return p
}

// newCluster returns three nodes that have not been started.
func newCluster(t *testing.T, settings ...string) []*process {
	t.Helper()
	nodes := []*process{newProcess(t), newProcess(t), newProcess(t)}
	superpeers := fmt.Sprintf("cluster.superpeers=[%q, %q, %q]", nodes[0].address(), nodes[1].address(), nodes[2].address())
	for _, p := range nodes {
		p.beRamkeep(append([]string{superpeers}, settings...)...)
	}
	return nodes
}

// startCluster returns once each of three nodes knows that they all have slots.
func startCluster(t *testing.T, settings ...string) []*process {
	t.Helper()
	nodes := newCluster(t, settings...)
	for _, p := range nodes {
		p.start()
	}
	for _, p := range nodes {
		p.awaitReady()
	}
	nodes[0].awaitReply("*3\r\n", "RAMKEEP.NODES")
	for _, p := range nodes {
		p.awaitReply("cluster_size:3", "CLUSTER", "INFO")
	}
	return nodes
}

// startSteadyCluster is for tests in which every call must succeed, even if others starve the nodes for seconds.
func startSteadyCluster(t *testing.T) []*process {
	t.Helper()
	return startCluster(t, "cluster.lease=30s", "cluster.request_timeout=1m")
}

func startRedis(t *testing.T) *process {
	t.Helper()
	need(t, "redis-server", "redis-server", "--version")
	p := newProcess(t)
	p.command = []string{"redis-server", "--bind", loopback, "--port", strconv.Itoa(p.port), "--save", "", "--databases", "1"}
	p.start()
	p.awaitReady()
	return p
}

//go:build linux

package clustertest

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

const (
	firstPort    = 26000
	portsPerHost = 5
	portBlocks   = 1200
)

var hostsMade atomic.Uint32

// host is where a node runs: a block of ports, and a thread that lasts as long as the test.
// Processes and sockets that the thread makes are in its network namespace. Such a namespace
// has no name, and the kernel kills the thread's children when it ends, so even a test
// binary that is killed leaves neither behind.
type host struct {
	ip     netip.Addr
	port   int
	thread int
	calls  chan func()
	// disk is nil unless the host has one of its own.
	disk *disk
}

// newHost gives it a loopback address that is made of the process ID. No other run has that,
// so the ports stay free while a node is down.
func newHost(t *testing.T) *host {
	pid := os.Getpid()
	h := &host{
		ip:    netip.AddrFrom4([4]byte{127, byte(64 + pid>>16), byte(pid >> 8), byte(pid)}),
		port:  firstPort + portsPerHost*int(hostsMade.Add(1)%portBlocks),
		calls: make(chan func()),
	}
	go func() {
		runtime.LockOSThread() // For good, as the thread may have left its namespace.
		for call := range h.calls {
			call()
		}
	}()
	t.Cleanup(func() { close(h.calls) })
	h.do(func() { h.thread = unix.Gettid() })
	return h
}

func (h *host) do(call func()) {
	done := make(chan struct{})
	h.calls <- func() {
		defer close(done)
		call()
	}
	<-done
}

func (h *host) addressAt(offset int) string {
	return netip.AddrPortFrom(h.ip, uint16(h.port+offset)).String()
}

// connect dials one of the host's ports from the host itself, which no partition prevents.
func (h *host) connect(offset int) (conn net.Conn, err error) {
	h.do(func() { conn, err = net.DialTimeout("tcp", h.addressAt(offset), patience) })
	return conn, err
}

func (h *host) unshare() (err error) {
	h.do(func() { err = unix.Unshare(unix.CLONE_NEWNET) })
	return err
}

// script gives lines to a tool that reads them from standard input.
func (h *host) script(tool, flag string, lines ...string) (err error) {
	cmd := exec.Command(tool, flag, "-")
	cmd.Stdin = strings.NewReader(strings.Join(lines, "\n") + "\n")
	var output []byte
	if h.do(func() { output, err = cmd.CombinedOutput() }); err != nil {
		return fmt.Errorf("%s %q: %w: %s", tool, lines, err, output)
	}
	return nil
}

// network is a bridge between hosts, in a namespace of its own.
type network struct {
	t     *testing.T
	hub   *host
	hosts []*host
}

const noRules = "flush ruleset; add table ip faults; add chain ip faults input { type filter hook input priority 0; }"

func newNetwork(t *testing.T) *network {
	t.Helper()
	n := &network{t: t, hub: newHost(t)}
	if err := n.hub.unshare(); err != nil {
		skip(t, fmt.Sprintf("a network namespace takes root: %v", err))
	}
	if err := n.hub.script("ip", "-batch", "link add hub up type bridge"); err != nil {
		skip(t, fmt.Sprintf("%v: it takes Debian's iproute2, and a kernel with bridges", err))
	}
	if err := n.hub.script("nft", "-f", noRules); err != nil {
		skip(t, fmt.Sprintf("%v: it takes Debian's nftables, and a kernel with them", err))
	}
	return n
}

// attach moves a host to a new namespace, whose only route leads to the bridge.
func (n *network) attach(h *host) {
	n.t.Helper()
	n.hosts = append(n.hosts, h)
	h.ip = netip.AddrFrom4([4]byte{10, 0, 0, byte(len(n.hosts))})
	link := fmt.Sprint("host", len(n.hosts))
	require.NoError(n.t, h.unshare())
	require.NoError(n.t, n.hub.script("ip", "-batch",
		fmt.Sprintf("link add %s type veth peer name eth0 netns %d", link, h.thread), "link set "+link+" master hub up"))
	require.NoError(n.t, h.script("ip", "-batch", "link set lo up", fmt.Sprintf("address add %s/24 dev eth0", h.ip), "link set eth0 up"))
	require.NoError(n.t, h.script("nft", "-f", noRules))
}

// These are the distances of a node's ports from its address.
const (
	clientPort = 0
	peerPort   = 1
	adminPort  = 2
	etcdPort   = 3
)

// drop discards the packets from some nodes to others, in that direction only. With ports, it
// spares all but those to them, so connections that the other side has opened go on working.
func (n *network) drop(from, to []*node, ports ...int) {
	n.t.Helper()
	for _, receiver := range to {
		var rules []string
		for _, sender := range without(from, receiver) {
			rule := fmt.Sprint("add rule ip faults input ip saddr ", sender.ip)
			if len(ports) == 0 {
				rules = append(rules, rule+" drop")
			}
			for _, offset := range ports {
				rules = append(rules, fmt.Sprintf("%s tcp dport %d drop", rule, receiver.port+offset))
			}
		}
		require.NoError(n.t, receiver.script("nft", "-f", rules...))
	}
}

func (n *network) mend() {
	n.t.Helper()
	for _, h := range n.hosts {
		require.NoError(n.t, h.script("nft", "-f", noRules))
	}
}

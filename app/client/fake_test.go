package client_test

import (
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/resp"
)

// Answers that are not bytes to send.
const (
	hangUp = "hang up"
	// freeze makes the node fall silent on all connections, as SIGSTOP does.
	freeze = "freeze"
)

// fakeCluster has one range of IDs, and nodes that all know its owner.
type fakeCluster struct {
	nodes []*fakeNode
	owner atomic.Pointer[fakeNode]
}

// fakeNode answers the commands on chunks from a script, whose last answer repeats.
type fakeNode struct {
	cluster *fakeCluster
	address string
	frozen  atomic.Bool

	mu      sync.Mutex
	script  []string
	got     []string
	sockets []net.Conn
}

func newFakeCluster(t *testing.T, scripts ...[]string) *fakeCluster {
	t.Helper()
	c := new(fakeCluster)
	var listeners []net.Listener
	for _, script := range scripts {
		listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
		require.NoError(t, err)
		t.Cleanup(func() { _ = listener.Close() })
		listeners = append(listeners, listener)
		c.nodes = append(c.nodes, &fakeNode{cluster: c, address: listener.Addr().String(), script: script})
	}
	c.owner.Store(c.nodes[0])
	for i, n := range c.nodes {
		go func() {
			for socket, err := listeners[i].Accept(); err == nil; socket, err = listeners[i].Accept() {
				n.mu.Lock()
				n.sockets = append(n.sockets, socket)
				n.mu.Unlock()
				go n.serve(socket)
			}
		}()
	}
	return c
}

func (n *fakeNode) serve(socket net.Conn) {
	defer func() { _ = socket.Close() }()
	var requests resp.RequestReader
	forward := "ON"
	for err := error(nil); err == nil; {
		request, _ := requests.Next()
		if request == nil {
			err = requests.Fill(socket)
			continue
		}
		if string(request[0]) == "CHUNK.FORWARD" {
			forward = string(request[1])
		}
		switch reply := n.answer(string(request[0]), forward); {
		case reply == hangUp:
			return
		case reply == freeze:
			n.frozen.Store(true)
		case !n.frozen.Load():
			_, err = io.WriteString(socket, reply)
		}
	}
}

func (n *fakeNode) answer(name, forward string) string {
	switch name {
	case "PING":
		return "+PONG\r\n"
	case "CHUNK.FORWARD":
		return ok
	case "CHUNK.LOCATE":
		return array("0001000000000000", "0001ffffffffffff", n.cluster.owner.Load().address)
	case "CLUSTER":
		host, port, _ := net.SplitHostPort(n.cluster.owner.Load().address)
		return fmt.Sprintf("*1\r\n*3\r\n:0\r\n:16383\r\n*4\r\n$%d\r\n%s\r\n:%s\r\n$0\r\n\r\n*0\r\n", len(host), host, port)
	case "RAMKEEP.NODES":
		var addresses []string
		for _, other := range n.cluster.nodes {
			addresses = append(addresses, other.address)
		}
		return array(addresses...)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.got = append(n.got, name+" "+forward)
	return n.script[min(len(n.got), len(n.script))-1]
}

// commands returns those on chunks, each with the state of CHUNK.FORWARD.
func (n *fakeNode) commands() string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return strings.Join(n.got, ", ")
}

// dropConnections returns how many there have been.
func (n *fakeNode) dropConnections() int {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, socket := range n.sockets {
		_ = socket.Close()
	}
	return len(n.sockets)
}

const ok = "+OK\r\n"

func array(values ...string) string {
	reply := fmt.Sprintf("*%d\r\n", len(values))
	for _, value := range values {
		reply += fmt.Sprintf("$%d\r\n%s\r\n", len(value), value)
	}
	return reply
}

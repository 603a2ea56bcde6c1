//go:build linux

package clustertest

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/stretchr/testify/require"
)

// promptly bounds an answer that must not wait for a disk or for another node. It allows for a busy machine.
const promptly = 5 * time.Second

// fetch gets a route of the node's admin port, and fails the test unless the answer comes promptly.
func (n *node) fetch(route string) (status int, body string) {
	n.t.Helper()
	client := http.Client{Timeout: promptly, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(context.Context, string, string) (net.Conn, error) { return n.connect(adminPort) },
	}}
	response, err := client.Get("http://" + n.addressAt(adminPort) + route)
	require.NoError(n.t, err)
	defer func() { require.NoError(n.t, response.Body.Close()) }()
	text, err := io.ReadAll(response.Body)
	require.NoError(n.t, err)
	return response.StatusCode, string(text)
}

// probe returns an error unless a route answers with the given status.
func (n *node) probe(route string, want int) error {
	n.t.Helper()
	if status, body := n.fetch(route); status != want {
		return fmt.Errorf("%s of %s gives %d in place of %d: %s", route, n, status, want, body)
	}
	return nil
}

func (n *node) reportsFullDisk() bool {
	n.t.Helper()
	_, metrics := n.fetch("/metrics")
	return strings.Contains(metrics, "\nramkeep_disk_full 1\n")
}

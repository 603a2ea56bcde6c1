//go:build rdma

package rdma_test

import (
	"context"
	"net"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/ramkeep/ramkeep/conformance/transporttest"
	"github.com/ramkeep/ramkeep/network/rdma"
)

// peerOf, set in the environment, turns the test binary into a peer that dials it, and waits.
const peerOf = "RAMKEEP_TEST_RDMA_PEER_OF"

func TestMain(m *testing.M) {
	if address := os.Getenv(peerOf); address != "" {
		if _, err := new(rdma.Transport).Dial(context.Background(), address); err != nil {
			panic(err)
		}
		time.Sleep(time.Minute)
		os.Exit(1)
	}
	goleak.VerifyTestMain(m)
}

func device(t *testing.T) (transport *rdma.Transport, host string) {
	t.Helper()
	if host = os.Getenv("RAMKEEP_TEST_RDMA_HOST"); host == "" && os.Getenv("RAMKEEP_TEST_ALL") != "1" {
		t.Skip("set RAMKEEP_TEST_RDMA_HOST to the address of an RDMA device, or run .ci/rdma")
	}
	transport, err := rdma.New()
	require.NoError(t, err)
	return transport, host
}

func TestConformance(t *testing.T) {
	transport, host := device(t)
	transporttest.Run(t, transporttest.Harness{Transport: transport, Host: host})
}

func cpuTime(t *testing.T) time.Duration {
	t.Helper()
	var usage syscall.Rusage
	require.NoError(t, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func TestIdleConnectionSleepsPassesItsProbeAndSeesItsPeerDie(t *testing.T) {
	transport, host := device(t)
	listener, err := transport.Listen(t.Context(), net.JoinHostPort(host, "0"))
	require.NoError(t, err)
	defer func() { require.NoError(t, listener.Close()) }()
	peer := exec.CommandContext(t.Context(), os.Args[0])
	peer.Env, peer.Stderr = append(os.Environ(), peerOf+"="+listener.Addr().String()), os.Stderr
	require.NoError(t, peer.Start())
	conn, err := listener.Accept()
	require.NoError(t, err)
	defer func() { require.NoError(t, conn.Close()) }()

	const idle = 17 * time.Second // Nothing was ever sent, so both ends probe after 15.
	before := cpuTime(t)
	require.NoError(t, conn.SetReadDeadline(time.Now().Add(idle)))
	_, err = conn.Read(make([]byte, 1))
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)
	require.Less(t, cpuTime(t)-before, idle/10)

	require.NoError(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	time.AfterFunc(time.Second, func() { _ = peer.Process.Kill() })
	_, err = conn.Write(make([]byte, 4<<20)) // It blocks, as the peer does not read.
	require.ErrorIs(t, err, syscall.ECONNRESET)
	_, err = conn.Read(make([]byte, 1))
	require.ErrorIs(t, err, syscall.ECONNRESET)
	require.Error(t, peer.Wait())
}

func TestAddressWithoutADeviceIsExplained(t *testing.T) {
	transport, _ := device(t)
	_, err := transport.Listen(t.Context(), "192.0.2.1:0")
	require.ErrorContains(t, err, `that "rdma link" lists`)
}

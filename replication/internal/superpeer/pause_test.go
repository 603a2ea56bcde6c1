//go:build unix

package superpeer

import (
	"context"
	"flag"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/lease"
	"go.uber.org/zap"
)

var pauses = flag.Int("pauses", 2, "how often to pause etcd's leader")

// childVariable holds the directory, the address and the list of a superpeer, with commas between.
const childVariable = "RAMKEEP_TEST_SUPERPEER"

// TestChildSuperpeer is the process that startChild starts. It runs until its input is closed.
func TestChildSuperpeer(t *testing.T) {
	fields := strings.Split(os.Getenv(childVariable), ",")
	if len(fields) < 3 {
		return
	}
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	_, err := Start(ctx, Config{Dir: fields[0], Address: fields[1], Superpeers: fields[2:]})
	require.NoError(t, err)
	_, _ = io.Copy(io.Discard, os.Stdin)
}

// startChild runs a superpeer in a process of its own, and returns a function that stops it for a while.
func startChild(t *testing.T, n *node) (pause func(time.Duration)) {
	child := exec.Command(os.Args[0], "-test.run=^TestChildSuperpeer$")
	child.Env = append(os.Environ(), childVariable+"="+n.Dir+","+n.Address+","+strings.Join(n.Superpeers, ","))
	_, err := child.StdinPipe()
	require.NoError(t, err)
	require.NoError(t, child.Start())
	t.Cleanup(func() { _, _ = child.Process.Kill(), child.Wait() })
	return func(d time.Duration) {
		require.NoError(t, child.Process.Signal(syscall.SIGSTOP))
		time.Sleep(d)
		require.NoError(t, child.Process.Signal(syscall.SIGCONT))
	}
}

// keepAlive grants a lease of two seconds, and renews it through a member until the test ends.
func keepAlive(t *testing.T, n *node) {
	var id lease.LeaseID
	n.retry(func(ctx context.Context) error {
		granted, err := n.Client().Grant(ctx, 2)
		if err == nil {
			id = lease.LeaseID(granted.ID)
		}
		return err
	})
	ended := make(chan struct{})
	t.Cleanup(func() { <-ended })
	go func() {
		defer close(ended)
		for t.Context().Err() == nil {
			ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
			_, _ = n.member.etcd.LeaseRenew(ctx, id) // The test looks at the outcome.
			<-ctx.Done()
			cancel()
		}
	}()
}

func TestALeaderThatWakesRevokesNoLeaseThatWasRenewed(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 3)
	pause, others := startChild(t, nodes[0]), nodes[1:]
	start(others...)
	requireHealth(t, Checkup{Superpeers: nodes[0].Superpeers}, 1)
	sleeper := others[0].ask(t.Context(), others[0].others[0]).Member

	lost := 0
	keepAlive(t, others[0])
	for range *pauses {
		others[0].retry(func(ctx context.Context) error {
			if lead := others[0].member.etcd.Lead(); lead != sleeper {
				return others[0].member.etcd.MoveLeader(ctx, lead, sleeper)
			}
			return nil
		})
		time.Sleep(300 * time.Millisecond)
		pause(3 * time.Second)
		time.Sleep(700 * time.Millisecond)
		if leases, err := others[0].Client().Leases(t.Context()); err != nil || len(leases.Leases) == 0 {
			lost++
			keepAlive(t, others[0])
		}
	}
	require.Zero(t, lost, "pauses that cost the lease, of %d", *pauses)
}

func TestAnOnlySuperpeerThatWakesGivesLeasesTheirTimeAgain(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	list(n)
	pause := startChild(t, n)
	requireHealth(t, Checkup{Superpeers: n.Superpeers}, 0)
	endpoints, err := Endpoints(n.Superpeers)
	require.NoError(t, err)
	client, err := clientv3.New(clientv3.Config{Endpoints: endpoints, Logger: zap.NewNop()})
	require.NoError(t, err)
	defer func() { _ = client.Close() }()

	granted, err := client.Grant(t.Context(), 2)
	require.NoError(t, err)
	pause(3 * time.Second)
	_, err = client.KeepAliveOnce(t.Context(), granted.ID)
	require.NoError(t, err)

	require.Eventually(t, func() bool {
		leases, err := client.Leases(t.Context())
		return err == nil && len(leases.Leases) == 0
	}, patience, 50*time.Millisecond, "a lease that is not renewed must still run out")
}

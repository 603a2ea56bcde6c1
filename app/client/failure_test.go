package client_test

import (
	"context"
	"errors"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/client"
	"github.com/ramkeep/ramkeep/core"
)

const someID core.ChunkID = 0x0001000000000001

var impatient = client.Options{PingTimeout: 500 * time.Millisecond}

func dial(t *testing.T, options client.Options, seeds ...string) *client.Client {
	t.Helper()
	c, err := client.Dial(t.Context(), seeds, options)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, c.Close()) })
	return c
}

func put(ctx context.Context, c *client.Client) error {
	return c.Put(ctx, []core.ChunkID{someID}, [][]byte{nil})
}

func TestWriteIsRepeatedOnlyIfItHasChangedNothing(t *testing.T) {
	t.Parallel()
	for first, want := range map[string]error{
		"-TRYAGAIN later\r\n": nil, "-LOADING later\r\n": nil, "-ELSEWHERE moved\r\n": nil,
		"-UNCERTAIN maybe\r\n": core.ErrUncertain, hangUp: core.ErrUncertain, freeze: core.ErrUncertain, "garbage\r\n": core.ErrUncertain,
		"-NOTFOUND no\r\n": core.ErrNotFound, "-NOSPACE no\r\n": core.ErrNoSpace, "-TOOLARGE no\r\n": core.ErrTooLarge,
	} {
		n := newFakeCluster(t, []string{first, ok}).nodes[0]
		err := put(t.Context(), dial(t, impatient, n.address))
		require.ErrorIs(t, err, want, first)
		require.NotErrorIs(t, err, core.ErrUnavailable, first)
		if want == nil {
			require.Regexp(t, "^CHUNK.PUT OFF, CHUNK.PUT (ON|OFF)$", n.commands(), first)
		} else {
			require.Equal(t, "CHUNK.PUT OFF", n.commands(), first)
		}
	}
}

func TestReadGoesAroundAnOwnerThatFails(t *testing.T) {
	t.Parallel()
	for _, failure := range []string{hangUp, freeze, "-TRYAGAIN no lease\r\n"} {
		cluster := newFakeCluster(t, []string{failure}, []string{array("value")})
		values, err := dial(t, impatient, cluster.nodes[0].address).Get(t.Context(), someID)
		require.NoError(t, err, failure)
		require.Equal(t, [][]byte{[]byte("value")}, values)
		require.Equal(t, "CHUNK.GET ON", cluster.nodes[1].commands())
	}
}

func TestSlowReplyIsAwaitedWhileTheNodeAnswersPings(t *testing.T) {
	t.Parallel()
	n := newFakeCluster(t, []string{""}).nodes[0]
	ctx, cancel := context.WithTimeout(t.Context(), 3*impatient.PingTimeout)
	defer cancel()
	err := put(ctx, dial(t, impatient, n.address))
	require.ErrorIs(t, err, context.DeadlineExceeded)
	require.ErrorIs(t, err, core.ErrUncertain)
}

func TestConnectionThatDiedWhileIdleLeavesNoDoubt(t *testing.T) {
	t.Parallel()
	n := newFakeCluster(t, []string{ok}).nodes[0]
	c := dial(t, client.Options{}, n.address)
	for range 20 {
		require.NoError(t, put(t.Context(), c))
		n.dropConnections()
		time.Sleep(5 * time.Millisecond)
	}
}

func TestOwnerThatFrozeWhileIdleLeavesNoDoubt(t *testing.T) {
	t.Parallel()
	cluster := newFakeCluster(t, []string{ok}, []string{ok})
	old, next := cluster.nodes[0], cluster.nodes[1]
	c := dial(t, impatient, old.address)
	require.NoError(t, put(t.Context(), c))
	old.frozen.Store(true)
	cluster.owner.Store(next)
	time.Sleep(200 * time.Millisecond)
	require.NoError(t, put(t.Context(), c))
	require.Equal(t, []string{"CHUNK.PUT OFF", "CHUNK.PUT OFF"}, []string{old.commands(), next.commands()})
}

func TestOwnerThatOnlyOthersCanReachIsWrittenThroughThem(t *testing.T) {
	t.Parallel()
	cluster := newFakeCluster(t, []string{ok}, []string{ok})
	cluster.nodes[0].frozen.Store(true)
	require.NoError(t, put(t.Context(), dial(t, impatient, cluster.nodes[1].address)))
	require.Equal(t, []string{"", "CHUNK.PUT ON"}, []string{cluster.nodes[0].commands(), cluster.nodes[1].commands()})
}

func TestTimeoutSaysThatNothingHasChanged(t *testing.T) {
	t.Parallel()
	n := newFakeCluster(t, []string{"-TRYAGAIN too few replicas\r\n"}).nodes[0]
	_, err := dial(t, client.Options{Timeout: 500 * time.Millisecond}, n.address).Create(t.Context(), nil)
	if !errors.Is(err, core.ErrUncertain) { // The timeout may meet a try that is under way.
		require.ErrorIs(t, err, core.ErrUnavailable)
		require.ErrorContains(t, err, "too few replicas")
	}
}

func TestConnectionsAreBoundedAndCloseEndsTheCalls(t *testing.T) {
	t.Parallel()
	n := newFakeCluster(t, []string{""}).nodes[0]
	c := dial(t, client.Options{Connections: 2}, n.address)
	var calls sync.WaitGroup
	for range 10 {
		calls.Go(func() {
			_, _, err := c.Scan(t.Context(), 0, 1)
			assert.ErrorIs(t, err, core.ErrClosed)
		})
	}
	const two = "CHUNK.SCAN ON, CHUNK.SCAN ON"
	require.Eventually(t, func() bool { return n.commands() == two }, time.Minute, time.Millisecond)
	time.Sleep(50 * time.Millisecond)
	require.NoError(t, c.Close())
	calls.Wait()
	require.Equal(t, two, n.commands())
	err := put(t.Context(), c)
	require.ErrorIs(t, err, core.ErrClosed)
	require.NotErrorIs(t, err, core.ErrUncertain)
}

func TestDialNeedsOneSeed(t *testing.T) {
	t.Parallel()
	n := newFakeCluster(t, nil).nodes[0]
	// The near end of a connection is a port that nobody else can listen on.
	holder, err := net.Dial("tcp", n.address)
	require.NoError(t, err)
	t.Cleanup(func() { _ = holder.Close() })
	nobody := holder.LocalAddr().String()
	dial(t, client.Options{}, nobody, n.address)

	_, err = client.Dial(t.Context(), []string{nobody}, client.Options{})
	require.ErrorIs(t, err, core.ErrUnavailable)
	require.ErrorContains(t, err, nobody)
	_, err = client.Dial(t.Context(), nil, client.Options{})
	require.ErrorContains(t, err, "no seeds")
	_, err = client.Dial(t.Context(), []string{"localhost"}, client.Options{})
	require.ErrorContains(t, err, "HOST:PORT")
}

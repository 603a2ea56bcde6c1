package hosts_test

import (
	"context"
	"net"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/network/inproc"
	"github.com/ramkeep/ramkeep/network/tcp"
	"github.com/ramkeep/ramkeep/replication/internal/hosts"
	"github.com/ramkeep/ramkeep/replication/internal/hosts/hoststest"
)

func TestMain(m *testing.M) {
	hoststest.Install()
	os.Exit(m.Run())
}

func TestAHostThatWasKnownIsReachedWithoutTheNameServer(t *testing.T) {
	for _, mode := range []hoststest.Mode{hoststest.Denying, hoststest.Silent} {
		cache := hosts.NewCache()
		transport := cache.Wrap(tcp.New())
		listener, err := transport.Listen(t.Context(), "127.0.0.1:0")
		require.NoError(t, err)
		name := hoststest.NewName()
		address := name.For(listener.Addr().String())
		require.Eventually(t, func() bool { return len(cache.Learn(address)) > 0 }, time.Minute, time.Millisecond)

		name.Set(mode)
		ctx, cancel := context.WithTimeout(t.Context(), 4*time.Second)
		conn, err := transport.Dial(ctx, address)
		require.NoError(t, err)
		require.NoError(t, conn.Close())

		require.NoError(t, listener.Close())
		_, err = transport.Dial(ctx, address)
		require.ErrorContains(t, err, "refused")
		cancel()
		cache.Close()
	}
}

func TestAHostThatWasNeverKnownFailsWithTheResolversError(t *testing.T) {
	cache := hosts.NewCache()
	defer cache.Close()
	name := hoststest.NewName()
	name.Set(hoststest.Denying)
	_, err := cache.DialTCP(t.Context(), name.For("127.0.0.1:1"))
	require.ErrorAs(t, err, new(*net.DNSError))
}

func TestHostsOfAnotherKindOfNetworkAreNotLookedUp(t *testing.T) {
	cache := hosts.NewCache()
	defer cache.Close()
	transport := cache.Wrap(inproc.New())
	listener, err := transport.Listen(t.Context(), "node:1")
	require.NoError(t, err)
	require.False(t, transport.OnIP())
	require.NoError(t, listener.Close())
}

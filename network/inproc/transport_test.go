package inproc

import (
	"context"
	"io"
	"net"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/ramkeep/ramkeep/conformance/transporttest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestConformance(t *testing.T) { transporttest.Run(t, transporttest.Harness{Transport: New()}) }

func BenchmarkStream(b *testing.B) {
	transporttest.Benchmark(b, transporttest.Harness{Transport: New()})
}

func listen(t *testing.T, transport *Transport, address string) net.Listener {
	t.Helper()
	l, err := transport.Listen(t.Context(), address)
	require.NoError(t, err)
	return l
}

func TestEachTransportIsANetworkOfItsOwn(t *testing.T) {
	one, other := New(), New()
	listen(t, one, "node:1")
	_, err := other.Dial(t.Context(), "node:1")
	require.ErrorIs(t, err, syscall.ECONNREFUSED)
	require.ErrorContains(t, err, "tcp transport")
	listen(t, other, "node:1")
}

func TestWildcardHostTakesThePortOnEveryHost(t *testing.T) {
	for _, wildcard := range []string{"", "0.0.0.0", "[::]"} {
		transport := New()
		listen(t, transport, "a:1")
		listen(t, transport, "b:1")
		_, err := transport.Listen(t.Context(), wildcard+":1")
		require.ErrorIs(t, err, syscall.EADDRINUSE)

		l := listen(t, transport, wildcard+":2")
		_, err = transport.Listen(t.Context(), "a:2")
		require.ErrorIs(t, err, syscall.EADDRINUSE)
		for _, address := range []string{"a:2", l.Addr().String()} {
			_, err = transport.Dial(t.Context(), address)
			require.NoError(t, err)
		}
	}
}

func TestPortZeroSkipsTakenPortsUntilNoneIsLeft(t *testing.T) {
	transport := New()
	first := listen(t, transport, "node:49152")
	for range 65535 - firstFreePort {
		listen(t, transport, "node:0")
	}
	_, err := transport.Listen(t.Context(), "node:0")
	require.ErrorIs(t, err, syscall.EADDRINUSE)
	require.NoError(t, first.Close())
	require.Equal(t, first.Addr(), listen(t, transport, "node:0").Addr())
}

func TestFullBacklogMakesDialWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		transport := New()
		l := listen(t, transport, "node:1")
		dial := func(ctx context.Context) error {
			_, err := transport.Dial(ctx, "node:1")
			return err
		}
		for range maxBacklog {
			require.NoError(t, dial(t.Context()))
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		require.ErrorIs(t, dial(ctx), context.DeadlineExceeded)

		time.AfterFunc(time.Minute, func() {
			_, err := l.Accept()
			assert.NoError(t, err)
		})
		require.NoError(t, dial(t.Context()))

		time.AfterFunc(time.Minute, func() { assert.NoError(t, l.Close()) })
		require.ErrorIs(t, dial(t.Context()), syscall.ECONNREFUSED)
	})
}

func TestClosingAListenerHangsUpOnItsBacklog(t *testing.T) {
	transport := New()
	l := listen(t, transport, "node:1")
	c, err := transport.Dial(t.Context(), "node:1")
	require.NoError(t, err)
	require.NoError(t, l.Close())

	_, err = c.Read(make([]byte, 1))
	require.Equal(t, io.EOF, err)
	_, err = c.Write([]byte{1})
	require.ErrorIs(t, err, syscall.EPIPE)
}

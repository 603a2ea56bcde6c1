// Package contract tests a [core.Transport] against the comment of that
// interface. It uses loopback addresses only.
package contract

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/nettest"

	"github.com/ramkeep/ramkeep/core"
)

const anyPort = "127.0.0.1:0"

// Test runs a subtest for each promise.
func Test(t *testing.T, transport core.Transport) {
	for name, test := range map[string]func(*testing.T, core.Transport){
		"ConnsKeepThePromisesOfNet":     connsKeepThePromisesOfNet,
		"AddressIsTakenUntilClose":      addressIsTakenUntilClose,
		"MalformedAddressIsRefused":     malformedAddressIsRefused,
		"ContextBoundsOnlyTheCall":      contextBoundsOnlyTheCall,
		"CloseUnblocksPendingCalls":     closeUnblocksPendingCalls,
		"BufferingIsBounded":            bufferingIsBounded,
		"LongStreamArrivesInOrder":      longStreamArrivesInOrder,
		"ConcurrentWritesStayWhole":     concurrentWritesStayWhole,
		"OutputOutlivesCloseWithUnread": outputOutlivesCloseWithUnread,
	} {
		t.Run(name, func(t *testing.T) { test(t, transport) })
	}
}

// Benchmark measures the throughput of a one-way stream.
func Benchmark(b *testing.B, transport core.Transport) {
	client, server := connect(b, transport)
	var wg sync.WaitGroup
	wg.Go(func() {
		for buf := make([]byte, 256<<10); ; {
			if _, err := server.Read(buf); err != nil {
				return
			}
		}
	})
	message := make([]byte, 256<<10)
	b.SetBytes(int64(len(message)))
	for b.Loop() {
		_, err := client.Write(message)
		require.NoError(b, err)
	}
	require.NoError(b, client.Close())
	wg.Wait()
}

func connect(t testing.TB, transport core.Transport) (client, server net.Conn) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel() // Every test thus checks that the connections outlive it.
	l, err := transport.Listen(ctx, anyPort)
	require.NoError(t, err)
	client, err = transport.Dial(ctx, l.Addr().String())
	require.NoError(t, err)
	server, err = l.Accept()
	require.NoError(t, err)
	require.NoError(t, l.Close())
	t.Cleanup(func() { _, _ = client.Close(), server.Close() }) // Many tests close them earlier.
	return client, server
}

// stuff writes to a connection that nobody reads until it blocks, and returns
// how much it took.
func stuff(t *testing.T, c net.Conn) int64 {
	t.Helper()
	const limit = 256 << 20
	buf := make([]byte, 1<<20)
	for total := 0; total < limit; {
		require.NoError(t, c.SetWriteDeadline(time.Now().Add(50*time.Millisecond)))
		n, err := c.Write(buf)
		total += n
		if err != nil {
			require.ErrorIs(t, err, os.ErrDeadlineExceeded)
			require.NoError(t, c.SetWriteDeadline(time.Time{}))
			return int64(total)
		}
	}
	require.FailNow(t, "Write never blocked", "it took %d bytes that nobody read", limit)
	return 0
}

func connsKeepThePromisesOfNet(t *testing.T, transport core.Transport) {
	nettest.TestConn(t, func() (client, server net.Conn, stop func(), err error) {
		client, server = connect(t, transport)
		return client, server, func() { _, _ = client.Close(), server.Close() }, nil
	})
	client, server := connect(t, transport)
	require.Equal(t, client.LocalAddr().String(), server.RemoteAddr().String())
	require.Equal(t, client.RemoteAddr().String(), server.LocalAddr().String())
}

func addressIsTakenUntilClose(t *testing.T, transport core.Transport) {
	l, err := transport.Listen(t.Context(), anyPort)
	require.NoError(t, err)
	address := l.Addr().String()
	_, err = transport.Listen(t.Context(), address)
	require.ErrorContains(t, err, address)

	other, err := transport.Listen(t.Context(), anyPort)
	require.NoError(t, err)
	require.NotEqual(t, address, other.Addr().String())
	require.NoError(t, errors.Join(other.Close(), l.Close()))

	_, err = transport.Dial(t.Context(), address)
	require.ErrorContains(t, err, address)
	l, err = transport.Listen(t.Context(), address)
	require.NoError(t, err)
	require.NoError(t, l.Close())
}

func malformedAddressIsRefused(t *testing.T, transport core.Transport) {
	for _, address := range []string{"", "127.0.0.1", "127.0.0.1:65536", "127.0.0.1:-1", "127.0.0.1:1:2"} {
		_, err := transport.Listen(t.Context(), address)
		require.Error(t, err, "Listen(%q)", address)
		_, err = transport.Dial(t.Context(), address)
		require.Error(t, err, "Dial(%q)", address)
	}
}

func contextBoundsOnlyTheCall(t *testing.T, transport core.Transport) {
	ctx, cancel := context.WithCancel(t.Context())
	l, err := transport.Listen(ctx, anyPort)
	cancel()
	require.NoError(t, err)

	_, err = transport.Listen(ctx, anyPort)
	require.ErrorIs(t, err, context.Canceled)
	_, err = transport.Dial(ctx, l.Addr().String())
	require.ErrorIs(t, err, context.Canceled)

	client, err := transport.Dial(t.Context(), l.Addr().String())
	require.NoError(t, err)
	server, err := l.Accept()
	require.NoError(t, err)
	require.NoError(t, errors.Join(client.Close(), server.Close(), l.Close()))
}

func closeUnblocksPendingCalls(t *testing.T, transport core.Transport) {
	l, err := transport.Listen(t.Context(), anyPort)
	require.NoError(t, err)
	c, _ := connect(t, transport)

	results := make(chan error, 3)
	go func() { _, err := l.Accept(); results <- err }()
	go func() { _, err := c.Read(make([]byte, 1)); results <- err }()
	go func() {
		var err error
		for buf := make([]byte, 1<<20); err == nil; {
			_, err = c.Write(buf)
		}
		results <- err
	}()
	time.Sleep(20 * time.Millisecond) // Lets the calls block; the test holds either way.
	require.NoError(t, errors.Join(l.Close(), c.Close()))
	for range cap(results) {
		require.ErrorIs(t, <-results, net.ErrClosed)
	}
	require.ErrorIs(t, l.Close(), net.ErrClosed)
	require.ErrorIs(t, c.Close(), net.ErrClosed)
	require.ErrorIs(t, c.SetDeadline(time.Time{}), net.ErrClosed)
}

func bufferingIsBounded(t *testing.T, transport core.Transport) {
	client, server := connect(t, transport)
	written := stuff(t, client)
	require.NoError(t, client.Close())
	read, err := io.Copy(io.Discard, server)
	require.NoError(t, err)
	require.Equal(t, written, read)
}

func outputOutlivesCloseWithUnread(t *testing.T, transport core.Transport) {
	client, server := connect(t, transport)
	stuff(t, client)
	written := stuff(t, server)
	require.NoError(t, server.Close())
	read, err := io.Copy(io.Discard, client)
	require.NoError(t, err)
	require.Equal(t, written, read)
}

func longStreamArrivesInOrder(t *testing.T, transport core.Transport) {
	client, server := connect(t, transport)
	source := rand.NewChaCha8([32]byte{})
	sent := make([]byte, 8<<20)
	_, err := source.Read(sent)
	require.NoError(t, err)

	var wg sync.WaitGroup
	wg.Go(func() {
		for rest, random := sent, rand.New(source); len(rest) > 0; {
			n, err := client.Write(rest[:min(len(rest), 1+random.IntN(1<<random.IntN(22)))])
			if !assert.NoError(t, err) {
				break
			}
			rest = rest[n:]
		}
		assert.NoError(t, client.Close())
	})
	received, err := io.ReadAll(server)
	wg.Wait()
	require.NoError(t, err)
	require.True(t, bytes.Equal(sent, received), "the stream changed on its way")
}

func concurrentWritesStayWhole(t *testing.T, transport core.Transport) {
	const writers, size = 4, 3 << 20
	client, server := connect(t, transport)
	var wg sync.WaitGroup
	for i := range writers {
		wg.Go(func() {
			_, err := client.Write(bytes.Repeat([]byte{byte(i)}, size))
			assert.NoError(t, err)
		})
	}
	message := make([]byte, size)
	for range writers {
		_, err := io.ReadFull(server, message)
		assert.NoError(t, err)
		assert.Equal(t, size, bytes.Count(message, message[:1]), "Writes were interleaved")
	}
	wg.Wait()
}

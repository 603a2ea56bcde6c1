package peer

import (
	"context"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/network/inproc"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
)

// countingTransport counts the connections that were dialled, and those that are still open.
type countingTransport struct {
	core.Transport
	dialled, open atomic.Int64
}

func (t *countingTransport) Dial(ctx context.Context, address string) (net.Conn, error) {
	conn, err := t.Transport.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	t.dialled.Add(1)
	t.open.Add(1)
	return countedConn{conn, sync.OnceFunc(func() { t.open.Add(-1) })}, nil
}

type countedConn struct {
	net.Conn
	closed func()
}

func (c countedConn) Close() error {
	c.closed()
	return c.Conn.Close()
}

// connect returns a client of a server that answers Open at once, and Forward and Wait after a second.
func connect(t *testing.T) (*Client, *countingTransport) {
	transport := &countingTransport{Transport: inproc.New()}
	listener, err := transport.Listen(t.Context(), "node:1")
	require.NoError(t, err)
	after := func(pause time.Duration) func(context.Context, *Session, []byte) ([]byte, error) {
		return func(context.Context, *Session, []byte) ([]byte, error) {
			time.Sleep(pause)
			return nil, nil
		}
	}
	handlers := Handlers{wire.Open: after(0), wire.Forward: after(time.Second), wire.Wait: after(time.Second)}
	server := Serve(listener, func() wire.Identity { return wire.Identity{} }, handlers, slog.New(slog.DiscardHandler))
	client := NewClient(transport, Target{Address: "node:1"}, time.Minute)
	t.Cleanup(func() {
		client.Close()
		require.NoError(t, server.Close())
	})
	return client, transport
}

func startCalls(t *testing.T, calls *sync.WaitGroup, client *Client, method wire.Method, count int) {
	for range count {
		calls.Go(func() { assert.NoError(t, client.Call(t.Context(), method, nil, Discard)) })
	}
}

func TestFenceDoesNotWaitBehindTheCallsOfClients(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, transport := connect(t)
		var calls sync.WaitGroup
		defer calls.Wait()
		startCalls(t, &calls, client, wire.Forward, 2*maxCalls)
		startCalls(t, &calls, client, wire.Wait, 2*maxCalls)
		synctest.Wait()
		require.EqualValues(t, 2*maxCalls, transport.open.Load())

		began := time.Now()
		require.NoError(t, client.Call(t.Context(), wire.Open, nil, Discard))
		require.Zero(t, time.Since(began))
	})
}

func TestConnectionsOfABurstServeTheNextAndAreThenClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, transport := connect(t)
		for range 3 {
			var calls sync.WaitGroup
			startCalls(t, &calls, client, wire.Forward, maxCalls)
			calls.Wait()
		}
		require.EqualValues(t, maxCalls, transport.dialled.Load())
		time.Sleep(2*idleLimit + time.Second)
		require.EqualValues(t, keptIdle, transport.open.Load())
	})
}

func TestFewCallsWithLongRepliesRunAtOnceAndOthersPassThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, transport := connect(t)
		var calls sync.WaitGroup
		defer calls.Wait()
		long := Request{Method: wire.Forward, LongReply: true}
		for range maxCalls {
			calls.Go(func() { assert.NoError(t, client.Do(t.Context(), long, Discard)) })
		}
		synctest.Wait()
		require.EqualValues(t, maxLongCalls, transport.open.Load())

		began := time.Now()
		require.NoError(t, client.Call(t.Context(), wire.Forward, nil, Discard))
		require.Equal(t, time.Second, time.Since(began))
	})
}

package remotelog_test

import (
	"encoding/binary"
	"io"
	"net"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/network/tcp"
	"github.com/ramkeep/ramkeep/replication/internal/peer"
	"github.com/ramkeep/ramkeep/replication/internal/stream"
	"github.com/ramkeep/ramkeep/replication/internal/wire"
	"github.com/ramkeep/ramkeep/replication/remotelog"
)

func serveBackup(t *testing.T) (address string, log *chunklog.Log) {
	t.Helper()
	device, err := memory.New(memory.Options{})
	require.NoError(t, err)
	log, err = chunklog.Open(t.Context(), device, chunklog.Options{ZoneSize: 1 << 20, SegmentSize: 64 << 10, WriteBufferSize: 1 << 20})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, log.Close()) })
	listener, err := tcp.New().Listen(t.Context(), "127.0.0.1:0")
	require.NoError(t, err)
	server, err := remotelog.Serve(listener, log, nil)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, server.Close()) })
	return listener.Addr().String(), log
}

// requireServes logs chunks of growing sizes over a new connection.
func requireServes(t *testing.T, address string, log *chunklog.Log) {
	t.Helper()
	remote, err := remotelog.Dial(t.Context(), tcp.New(), address)
	require.NoError(t, err)
	defer func() { require.NoError(t, remote.Close()) }()
	zone := core.NewZoneID(2, 1)
	require.NoError(t, remote.CreateZone(t.Context(), zone))
	for i := range 23 {
		var batch chunklog.Batch
		batch.Put(core.ChunkID(i), slices.Repeat([]byte{byte(i)}, 1<<i))
		require.NoError(t, remote.Append(t.Context(), zone, &batch))
	}
	require.NoError(t, remote.Sync(t.Context()))
	found := 0
	require.NoError(t, log.Recover(t.Context(), zone, func(c chunklog.Chunk) error {
		require.Equal(t, slices.Repeat([]byte{byte(c.ID)}, 1<<c.ID), c.Value)
		found++
		return nil
	}))
	require.Equal(t, 23, found)
}

func claim(kind wire.Kind, length uint32) []byte {
	header := wire.Message{Kind: kind}.Append(nil)
	binary.LittleEndian.PutUint32(header[1:], length)
	return header
}

func TestBadPeerMessagesGetTheReasonAndTheServerLivesOn(t *testing.T) {
	address, log := serveBackup(t)
	hello, newer := wire.NewHello(wire.Identity{}).Append(nil), wire.NewHello(wire.Identity{})
	newer.Argument++
	call := func(method wire.Method, body string) []byte {
		return slices.Concat(hello, wire.Message{Kind: wire.Call, Argument: uint64(method), Body: []byte(body)}.Append(nil))
	}
	after := func(b []byte) []byte { return slices.Concat(call(wire.Stream, ""), b) }
	var start, end runtime.MemStats
	runtime.ReadMemStats(&start)
	for want, sent := range map[string][]byte{
		"speaks another":          []byte("GET / HTTP/1.1\r\n\r\n"),
		"protocol versions 2":     newer.Append(nil),
		"looks for store":         wire.NewHello(wire.Identity{Store: 7}).Append(nil),
		"unknown method 99":       call(99, ""),
		"invalid character":       call(wire.Open, "?"),
		"not found":               call(wire.Read, "{}"),
		"kind 99":                 after(claim(99, 0)),
		"kind 13":                 after(claim(wire.Ack, 0)),
		"claims 4294967295 bytes": after(claim(wire.Log, 1<<32-1)),
		"claims 5000 bytes":       after(claim(wire.Bind, 5000)),
		"unexpected EOF":          after(claim(wire.Log, 1<<30)),
		"malformed batch":         after(wire.Message{Kind: wire.Log, Body: []byte("sequence12345678\xff\xff\xff\x3f0")}.Append(nil)),
		"malformed Bind":          after(claim(wire.Bind, 0)),
		"malformed Seal":          after(claim(wire.Seal, 0)),
	} {
		conn, err := net.Dial("tcp", address)
		require.NoError(t, err)
		_, err = conn.Write(sent)
		require.NoError(t, err)
		require.NoError(t, conn.(*net.TCPConn).CloseWrite())
		reply, err := io.ReadAll(conn)
		require.NoError(t, err)
		require.Contains(t, string(reply), want)
		require.NoError(t, conn.Close())
	}
	runtime.ReadMemStats(&end)
	require.Less(t, end.TotalAlloc-start.TotalAlloc, uint64(4<<20))
	requireServes(t, address, log)
}

func TestMasterBelievesNoAcknowledgementThatItDidNotAskFor(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer func() { require.NoError(t, listener.Close()) }()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_, _ = conn.Write(wire.Message{Kind: wire.Ack, Argument: 9}.Append(wire.NewHello(wire.Identity{}).Append(nil)))
			_, _ = io.Copy(io.Discard, conn)
			_ = conn.Close()
		}
	}()
	s, err := stream.Dial(t.Context(), tcp.New(), peer.Target{Address: listener.Addr().String()}, time.Minute, stream.Limits{})
	require.NoError(t, err)
	defer s.Break(core.ErrClosed)
	require.ErrorContains(t, s.CheckSpace(t.Context(), 1), "not asked for")
}

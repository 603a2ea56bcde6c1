package replication_test

import (
	"io"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/backends/memory"
	"github.com/ramkeep/ramkeep/core/chunklog"
	"github.com/ramkeep/ramkeep/network/inproc"
	"github.com/ramkeep/ramkeep/replication"
)

func TestNodeDoesNotWaitForItsLogger(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device, err := memory.New(memory.Options{})
		require.NoError(t, err)
		log, err := chunklog.Open(t.Context(), device, chunklog.Options{ZoneSize: 1 << 20, SegmentSize: 64 << 10})
		require.NoError(t, err)
		defer func() { require.NoError(t, log.Close()) }()

		// Nobody reads the log until the node has stopped. If the node waits for that, the reader gives up.
		reader, writer := io.Pipe()
		defer time.AfterFunc(time.Minute, func() { _ = reader.Close() }).Stop()
		defer func() { require.NoError(t, reader.Close()) }()
		stuck := slog.New(slog.NewTextHandler(writer, &slog.HandlerOptions{Level: slog.LevelDebug}))
		transport := inproc.New()
		options := replication.Options{Log: log, Transport: transport, PeerAddress: "node:1", Logger: stuck}
		node, err := replication.Start(t.Context(), options)
		require.NoError(t, err)
		require.NoError(t, node.Ready(t.Context()))

		// The node logs that a connection ends within a message.
		conn, err := transport.Dial(t.Context(), options.PeerAddress)
		require.NoError(t, err)
		_, err = conn.Write([]byte{1})
		require.NoError(t, err)
		require.NoError(t, conn.Close())
		synctest.Wait()

		_, err = node.Store().Create(t.Context(), []byte("value"))
		require.NoError(t, err)
		require.NoError(t, node.Close())
		_, err = reader.Read(make([]byte, 1))
		require.NoError(t, err, "a line must still be waiting")
	})
}

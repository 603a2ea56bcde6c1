package transfer_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/app/internal/transfer"
	"github.com/ramkeep/ramkeep/core"
)

// hangUp, as the answer of a fake node, closes the connection.
const hangUp = "hang up"

func listen(t *testing.T) net.Listener {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

// fakeNode serves one client, with the bytes that answer gives for each request. It
// names the others as the rest of its cluster.
func fakeNode(t *testing.T, answer func(request [][]byte) string, others ...string) (address string) {
	t.Helper()
	listener := listen(t)
	go func() {
		socket, err := listener.Accept()
		if err != nil {
			return
		}
		defer func() { _ = socket.Close() }()
		var requests resp.RequestReader
		for err == nil {
			var request [][]byte
			if request, _ = requests.Next(); request == nil {
				err = requests.Fill(socket)
			} else if string(request[0]) == "RAMKEEP.NODES" {
				_, err = io.WriteString(socket, nodes(others))
			} else if string(request[0]) == "DBSIZE" {
				_, err = io.WriteString(socket, ":0\r\n")
			} else if reply := answer(request); reply == hangUp {
				return
			} else {
				_, err = io.WriteString(socket, reply)
			}
		}
	}()
	return listener.Addr().String()
}

func nodes(others []string) string {
	var reply resp.Writer
	reply.Command(append([]string{":0"}, others...)...)
	return string(reply.Bytes())
}

// script answers requests in turn, and then stays silent.
func script(replies ...string) func([][]byte) string {
	return func([][]byte) (reply string) {
		if len(replies) > 0 {
			reply, replies = replies[0], replies[1:]
		}
		return reply
	}
}

const (
	pong  = "+PONG\r\n"
	ok    = "+OK\r\n"
	oneID = "*1\r\n$16\r\n0001000000000001\r\n"
)

// twoBatches reads as two lines that arrive one after the other.
func twoBatches() io.Reader {
	return io.MultiReader(strings.NewReader("first\n"), strings.NewReader("second\n"))
}

func TestImportSaysWhatItKnowsWhenTheNodeFails(t *testing.T) {
	const partly = "everything through line 1 is stored and durable (1 chunk), and lines 2 to 2 may or may not be stored"
	for name, c := range map[string]struct {
		replies        []string
		cause, outcome string
	}{
		"another protocol": {[]string{"HTTP/1.1 400 Bad Request\r\n"}, "does not answer like a ramkeep node", "--addr"},
		"refusal":          {[]string{pong, oneID, ok, "-ERR no space\r\n"}, "answered: ERR no space", partly},
		"too few IDs":      {[]string{pong, oneID, ok, "*0\r\n"}, "0 IDs for 1 chunks", partly},
		"no sync":          {[]string{pong, oneID, ok, oneID}, "was silent for 1s", partly},
		"lost":             {[]string{pong, oneID, hangUp}, "lost the connection", "no line is known to be durable"},
	} {
		t.Run(name, func(t *testing.T) {
			address := fakeNode(t, script(c.replies...))
			_, err := transfer.Import(t.Context(), twoBatches(),
				transfer.Options{Address: address, Timeout: time.Second}, new(transfer.Tally))
			require.ErrorContains(t, err, address)
			require.ErrorContains(t, err, c.cause)
			require.ErrorContains(t, err, c.outcome)
		})
	}
}

func TestMissingNodeIsNamedWithTheFix(t *testing.T) {
	// The near end of a connection is a port that nobody else can listen on.
	holder, err := net.Dial("tcp", listen(t).Addr().String())
	require.NoError(t, err)
	t.Cleanup(func() { _ = holder.Close() })
	address := holder.LocalAddr().String()
	err = transfer.Export(t.Context(), io.Discard,
		transfer.Options{Address: address, Timeout: 100 * time.Millisecond}, new(transfer.Tally))
	require.EqualError(t, err, "cannot reach a node at "+address+
		" (connection refused): start one with 'ramkeep serve', or give its address with --addr")
}

func TestInterruptEndsTheWaitForASilentNode(t *testing.T) {
	for name, run := range map[string]func(context.Context, transfer.Options) error{
		"import": func(ctx context.Context, options transfer.Options) error {
			_, err := transfer.Import(ctx, twoBatches(), options, new(transfer.Tally))
			return err
		},
		"export": func(ctx context.Context, options transfer.Options) error {
			return transfer.Export(ctx, io.Discard, options, new(transfer.Tally))
		},
	} {
		t.Run(name, func(t *testing.T) {
			ctx, interrupt := context.WithCancel(t.Context())
			defer interrupt()
			address := fakeNode(t, func(request [][]byte) string {
				if string(request[0]) == "PING" {
					return pong
				}
				interrupt()
				return ""
			})
			require.ErrorContains(t, run(ctx, transfer.Options{Address: address, Timeout: time.Hour}), "interrupted; ")
		})
	}
}

func TestExportSkipsDeletedChunksAndAsksForLessWhenRefused(t *testing.T) {
	const deleted, chunks = 3, 20
	var ids []core.ChunkID
	var want, got strings.Builder
	for id := core.ChunkID(1); id <= chunks; id++ {
		if ids = append(ids, id); id != deleted {
			fmt.Fprintln(&want, id)
		}
	}
	address := fakeNode(t, func(request [][]byte) string {
		var reply resp.Writer
		switch name, args := string(request[0]), request[1:]; {
		case name == "PING":
			return pong
		case name == "CHUNK.SCAN":
			reply.Array(2)
			reply.BulkUint(0)
			reply.Array(len(ids))
			reply.IDs(ids)
		case len(args) > 2:
			reply.Error("TOOLARGE ask for fewer")
		default:
			reply.Array(len(args))
			for _, id := range args {
				if string(id) == core.ChunkID(deleted).String() {
					reply.Null(resp.RESP2)
				} else {
					reply.Bulk(id)
				}
			}
		}
		return string(reply.Bytes())
	})

	var tally transfer.Tally
	require.NoError(t, transfer.Export(t.Context(), &got, options(address, transfer.Lines), &tally))
	require.Equal(t, want.String(), got.String())
	require.EqualValues(t, chunks-1, tally.Chunks.Load())
}

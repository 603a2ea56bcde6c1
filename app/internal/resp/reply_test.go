package resp

import (
	"bytes"
	"io"
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core"
)

func TestWriterEncodesEachType(t *testing.T) {
	var w Writer
	w.Status("OK")
	w.Int(-7)
	w.Bulk([]byte("a\r\n"))
	w.BulkUint(math.MaxUint64)
	w.IDs([]core.ChunkID{255})
	for _, version := range []Version{RESP2, RESP3} {
		w.Map(version, 1)
		w.BulkString("")
		w.Null(version)
	}
	require.Equal(t, "+OK\r\n:-7\r\n$3\r\na\r\n\r\n$20\r\n18446744073709551615\r\n$16\r\n00000000000000ff\r\n"+
		"*2\r\n$0\r\n\r\n$-1\r\n%1\r\n$0\r\n\r\n_\r\n", string(w.Bytes()))
}

func TestErrorTextCannotForgeAReply(t *testing.T) {
	var w Writer
	w.Error("ERR no\r\n+OK")
	require.Equal(t, "-ERR no  +OK\r\n", string(w.Bytes()))
}

func TestWriterDropsALargeBuffer(t *testing.T) {
	var w Writer
	w.Bulk(make([]byte, 2*retainedBuffer))
	w.Reset()
	require.Zero(t, cap(w.Bytes()))
}

func TestRepliesAreReadBack(t *testing.T) {
	large := bytes.Repeat([]byte("0123456789"), 300_000)
	var w Writer
	w.Error("TOOLARGE ask for less")
	w.Status("OK")
	w.Int(3)
	w.Array(2)
	w.IDs([]core.ChunkID{1, 2})
	w.Bulk(large)
	w.Bulk(nil)
	w.Null(RESP2)
	r := NewReplyReader(bytes.NewReader(w.Bytes()))

	var refusal ErrorReply
	require.ErrorAs(t, r.Status("OK"), &refusal)
	require.Equal(t, "TOOLARGE", refusal.Code())
	require.NoError(t, r.Status("OK"))
	n, err := r.Int()
	require.NoError(t, err)
	require.EqualValues(t, 3, n)
	ids, err := r.IDs(nil)
	require.NoError(t, err)
	require.Equal(t, []core.ChunkID{1, 2}, ids)
	for _, want := range [][]byte{large, {}, nil} {
		value, found, err := r.Bulk()
		require.NoError(t, err)
		require.Equal(t, want != nil, found)
		require.True(t, bytes.Equal(want, value))
	}
}

func TestMalformedRepliesAreRefused(t *testing.T) {
	for _, input := range []string{
		"\n", "\r\n", "-\n", "HTTP/1.1 400 Bad Request\r\n", "*-1\r\n", "*9999999\r\n", "*1x\r\n", "*1\r\n$-2\r\n",
		"*1\r\n$1073741825\r\n", "*1\r\n$1\r\nab\r\n", "*1\r\n$2\r\nzz\r\n", strings.Repeat("*", 2*MaxInlineSize),
	} {
		_, err := NewReplyReader(strings.NewReader(input)).IDs(nil)
		require.ErrorAs(t, err, new(ProtocolError), "%.40q", input)
	}
}

func TestClaimedReplyLengthTakesLittleMemory(t *testing.T) {
	r := NewReplyReader(strings.NewReader("$1073741824\r\nshort"))
	_, _, err := r.Bulk()
	require.ErrorIs(t, err, io.ErrUnexpectedEOF)
	require.LessOrEqual(t, cap(r.value), retainedBuffer)
}

func TestArrayAtMovesALongReply(t *testing.T) {
	value := strings.Repeat("0123456789", 100_000)
	var w Writer
	w.Int(1)
	w.BulkString(value)
	w.ArrayAt(len(":1\r\n"), 1)
	require.True(t, string(w.Bytes()) == ":1\r\n*1\r\n$1000000\r\n"+value+"\r\n")
}

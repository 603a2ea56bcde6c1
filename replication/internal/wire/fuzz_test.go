package wire

import (
	"bytes"
	"io"
	"slices"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/core/chunklog"
)

// FuzzMessages covers the messages between nodes, and the batches in them.
func FuzzMessages(f *testing.F) {
	var batch chunklog.Batch
	batch.Put(1, []byte("value"))
	batch.Delete(2)
	f.Add(slices.Concat(NewHello(Identity{}).Append(nil), Message{Kind: Bind, Body: []byte("label")}.Append(nil),
		Message{Kind: Log, Argument: 7, Body: batch.Bytes()}.Append(nil), Message{Kind: Flush}.Append(nil)), true)
	f.Add(Message{Kind: Log, Body: make([]byte, 2*firstBuffer)}.Append(NewError(io.EOF).Append(nil)), false)
	f.Fuzz(func(t *testing.T, input []byte, trickle bool) {
		_ = NewReader(bytes.NewReader(input)).ReadHello(Identity{})
		var source io.Reader = bytes.NewReader(input)
		if trickle {
			source = iotest.HalfReader(source)
		}
		reader, again := NewReader(source), []byte{}
		m, err := reader.Next()
		for ; err == nil; m, err = reader.Next() {
			again = m.Append(again)
			_ = m.Err()
			var batch chunklog.Batch
			if batch.SetBytes(m.Body) == nil {
				require.Equal(t, len(m.Body), batch.Size())
			}
		}
		require.True(t, bytes.HasPrefix(input, again))
		require.Equal(t, len(input) == len(again), err == io.EOF) //nolint:errorlint // Only the bare error means a clean end.
		require.LessOrEqual(t, len(reader.buffer), max(4*len(input), firstBuffer))
	})
}
